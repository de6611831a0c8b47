"""The source and the initial data that make a chosen u the solution."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.caputo import caputo
from fracfem.problem.compiler import Compiler
from fracfem.problem.derivative import derivative
from fracfem.problem.domain import Domain
from fracfem.problem.fields import Field, PiecewiseField, TreeField
from fracfem.problem.functions import JUMPS
from fracfem.problem.intervals import Box, bounds
from fracfem.problem.jumps import refuse_jumps
from fracfem.problem.separation import separate
from fracfem.problem.tree import TIME, ZERO, Node, number, substitute, total, variable, walk

if TYPE_CHECKING:
    from fracfem.problem.data import ProblemData

_SWITCHES = JUMPS | {"call", "abs", "min", "max", "hypot", "asin", "acos"}
_ROOTS = {"sqrt", "cbrt", "^"}


def manufacture(given: Any, data: "ProblemData", compiler: Compiler) -> tuple[Field, Field, Field]:
    """The exact solution, the initial data and the source, for the coefficients in `data`."""
    if callable(given) or isinstance(given, dict | tuple):
        raise InputError(
            "manufactured: give one formula, such as 't^alpha * sin(pi*x)', since it has to be "
            "differentiated. With a function, give source, initial and exact yourself."
        )
    domain, u = compiler.domain, compiler.tree(given, "manufactured")
    pairs = _products(u, domain.box)
    initial = TreeField(substitute(u, {TIME: ZERO}), "manufactured (at t = 0)", domain.box)
    compiler.try_out(initial)
    in_time = total(caputo(g, data.terms) * h for g, h in pairs if g.names)
    gradient = [total(g * derivative(h, axis) for g, h in pairs) for axis in domain.axes]
    reaction = ZERO if data.reaction is None else substitute(data.reaction.tree, {variable("u"): u})

    scalar = isinstance(data.diffusion, Field)
    matrix = ((data.diffusion,),) if isinstance(data.diffusion, Field) else data.diffusion
    velocity = data.velocity or ()
    owner, regions = _regions([data.kappa, *velocity, *(e for row in matrix for e in row)], domain)
    step, sources, fluxes = _step(domain), [], []
    for tree in regions:
        if scalar:
            flux = [tree[matrix[0][0]] * slope for slope in gradient]
        else:
            flux = [total(tree[e] * s for e, s in zip(r, gradient, strict=True)) for r in matrix]
        divergence = total(derivative(f, a, step) for f, a in zip(flux, domain.axes, strict=True))
        advection = total(tree[v] * slope for v, slope in zip(velocity, gradient, strict=False))
        source = in_time - divergence + advection - tree[data.kappa] * u - reaction
        sources.append(TreeField(source, "source (from manufactured)", domain.box))
        fluxes.append(flux)
    if len({tuple(flux) for flux in fluxes}) > 1 or _may_jump([u, *fluxes[0]], domain.box):
        refuse_jumps(domain, u, fluxes, owner)
    field = sources[0] if len(sources) == 1 else PiecewiseField(sources, owner, sources[0].label)
    compiler.try_out(field)
    return TreeField(u, "manufactured", domain.box), initial, field


def _products(u: Node, box: Box) -> list[tuple[Node, Node]]:
    pairs, rest = separate(u, box)
    if rest is not ZERO:
        culprit = next(node for node in walk(rest) if separate(node, box)[1] is not ZERO)
        names = {"*": "a long product", "/": "a quotient", "^": "a power"}
        raise InputError(
            f"manufactured: {names.get(culprit.op, f'{culprit.op}(...)')} mixes "
            f"{' and '.join(sorted(culprit.names, reverse=True))}, so u is not a sum of products "
            "g(t) * h(x). Write it as one, or give source, initial and exact yourself."
        )
    if not all(math.isfinite(substitute(g, {TIME: ZERO}).value) for g, _ in pairs):
        raise InputError(
            "manufactured: u has no finite value at t = 0. If it has a limit there, as t*log(t) "
            "does, write where(t > 0, t*log(t), 0)."
        )
    return pairs


def _regions(fields: Sequence[Field], domain: Domain) -> tuple[Array, list[dict[Field, Node]]]:
    """The region of each cell, and for each region the one tree that every field has there."""
    owner, firsts = np.zeros(domain.cells, dtype=np.int64), np.zeros(1, dtype=int)
    for field in fields:
        if isinstance(field, PiecewiseField):
            keys = owner * len(field.parts) + field.owner
            _, firsts, owner = np.unique(keys, return_index=True, return_inverse=True)

    def tree(field: Any, cell: int) -> Node:
        return (field.parts[field.owner[cell]] if isinstance(field, PiecewiseField) else field).tree

    return owner, [{field: tree(field, cell) for field in fields} for cell in firsts]


def _step(domain: Domain) -> Node:
    """For differences of Python functions: a power of two, well inside the smallest cell."""
    p, t = domain.mesh.p, domain.mesh.t
    lengths = np.linalg.norm(p[:, t[1]] - p[:, t[0]], axis=0)
    shortest = max(lengths.min(), 1e-4 * lengths.max())  # below this, rounding takes over
    return number(2.0 ** math.floor(math.log2(shortest / 128)))


def _may_jump(trees: Sequence[Node], box: Box) -> bool:
    """False where the form alone shows smoothness in space, which saves the search."""
    for node in walk(*trees):
        if node.names - {"t"}:
            whole = node.op == "^" and (node.args[1].constant or 0.5).is_integer()
            if node.op == "/" or (whole and node.args[1].value < 0):
                critical = node.args[1 if node.op == "/" else 0]
            elif node.op in _ROOTS and not whole:
                critical = node.args[0]
            elif node.op in _SWITCHES:
                return True
            else:
                continue
            low, high = bounds(critical, box)
            if critical.names - {"t"} and low <= 0 <= high:
                return True
    return False
