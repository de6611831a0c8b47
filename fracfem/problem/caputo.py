"""The Caputo derivative of a formula in t: in closed form where there is one."""

import math

from scipy.special import poch

from fracfem.problem.convolution import Convolution
from fracfem.problem.derivative import derivative
from fracfem.problem.functions import JUMPS
from fracfem.problem.orders import Terms
from fracfem.problem.tree import ONE, TIME, Node, apply, call, total, walk

# The sum of c t^p f(t), as {(p, f): c}. f is ONE in a plain power.
Expansion = dict[tuple[float, Node], float]


def caputo(g: Node, terms: Terms) -> Node:
    """The sum of weight * D^order g, for a g that is finite at t = 0."""
    if terms.orders.min() == 1 and not any(node.op in JUMPS for node in walk(g)):
        return terms.pairs[0][1] * derivative(g, "t")
    closed, others = [], []
    for (p, f), c in _expand(g).items():
        if f is ONE and p > 0:
            closed += [c * w * float(poch(1 + p - a, a)) * TIME ** (p - a) for a, w in terms.pairs]
        elif p == 0 and (rate := _rate(f)) is not None:
            b, z = f.args[0].value, f.args[1]
            closed += [
                c * w * rate * TIME ** (b - a) * apply("mittag_leffler", b, z, 1 + (b - a))
                for a, w in terms.pairs
            ]
        elif (p, f) != (0.0, ONE):
            others.append((p, c * TIME**p * f))
    if any(p < 0 for p, _ in others):  # the terms may be finite at 0 only together
        return call(Convolution(g, terms), TIME)
    if others:
        closed.append(call(Convolution(total(term for _, term in others), terms), TIME))
    return total(closed)


def _rate(f: Node) -> float | None:
    """The constant lambda, if f is the mode E_b(lambda t^b)."""
    if f.op == "mittag_leffler" and f.args[2] is ONE:
        argument = _expand(f.args[1])
        if list(argument) == [(f.args[0].value, ONE)]:
            return argument[f.args[0].value, ONE]
    return None


def _expand(root: Node) -> Expansion:
    found: dict[Node, Expansion] = {}
    for node in walk(root):
        try:
            found[node] = _combine(node, [found[arg] for arg in node.args])
        except ArithmeticError:
            found[node] = {(0.0, node): 1.0}
    return found[root]


def _combine(node: Node, args: list[Expansion]) -> Expansion:
    """Products of two sums are left as they are: multiplied out, they can cancel."""
    op = node.op
    if not args:
        return {(1.0, ONE): 1.0} if node is TIME else {(0.0, ONE): node.value}
    a, b = args[0], args[-1]
    if op in ("+", "-", "negative"):
        result = {} if op == "negative" else dict(a)
        for key, c in b.items():
            result[key] = result.get(key, 0.0) + (c if op == "+" else -c)
        return result
    if op == "*" and _monomial(a):
        a, b = b, a
    if op in ("*", "/") and (factor := _monomial(b)):
        q, d = factor if op == "*" else (-factor[0], 1 / factor[1])
        result = {}
        for (p, f), c in a.items():
            result[p + q, f] = result.get((p + q, f), 0.0) + c * d
        return result
    exponent = 0.5 if op == "sqrt" else node.args[-1].constant if op == "^" else None
    if exponent and (base := _monomial(a)) and (base[1] > 0 or exponent.is_integer()):
        return {(base[0] * exponent, ONE): math.pow(base[1], exponent)}
    return {(0.0, node): 1.0}


def _monomial(expansion: Expansion) -> tuple[float, float] | None:
    """(p, c), if it is c t^p."""
    (p, f), c = next(iter(expansion.items()))
    return (p, c) if len(expansion) == 1 and f is ONE else None
