"""Bounds on the values of a tree, by interval arithmetic."""

import math
from collections.abc import Mapping

import numpy as np

from fracfem.problem.functions import OPERATIONS, TRUTHS
from fracfem.problem.tree import Node, walk

Interval = tuple[float, float]
Box = Mapping[str, Interval]

_ANY = (-math.inf, math.inf)
_MONOTONE = {
    *("negative", "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt"),
    *("sinh", "tanh", "asinh", "asin", "acos", "atan", "erf", "erfc", "sign", "floor", "ceil"),
}


def bounds(root: Node, box: Box) -> Interval:
    """An interval that holds every value, up to rounding, while the variables stay in `box`."""
    found: dict[Node, Interval] = {}
    with np.errstate(all="ignore"):
        for node in walk(root):
            if node.op == "variable":
                values = list(box.get(node.value, _ANY))
            else:
                values = _extremes(node, [found[arg] for arg in node.args])
            found[node] = _ANY if np.isnan(values).any() else (min(values), max(values))
    return found[root]


def _extremes(node: Node, args: list[Interval]) -> list[float]:
    op = node.op
    if op == "number":
        return [node.value]
    if op == "call":
        return list(_ANY)
    function, a, b = OPERATIONS[op].on_array, args[0], args[-1]
    ends = [*a, 0.0] if a[0] < 0 < a[1] else list(a)
    if op in _MONOTONE:
        return [function(end) for end in a]
    if op in ("abs", "cosh"):
        return [function(end) for end in ends]
    if op == "*":
        return [p * q if p and q else 0.0 for p in a for q in b]
    if op in ("+", "-", "min", "max") or (op == "/" and not b[0] <= 0 <= b[1]):
        return [function(p, q) for p in a for q in b]
    if op == "^" and (a[0] >= 0 or (b[0] == b[1] and (b[0] > 0 or a[1] < 0))):
        return [function(p, q) for p in ends for q in b]
    if op in ("sin", "cos"):
        return [-1.0, 1.0]
    if op == "where":
        return [*args[1], *b]
    return [0.0, 1.0] if op in TRUTHS else list(_ANY)
