"""The norms of a study: of an error against the exact solution, or of a difference of two runs."""

import math
from collections.abc import Callable

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.fields import Field
from fracfem.space.galerkin import Galerkin

NORMS = ("l2", "h1", "max")


def norm_of(space: Galerkin, norm: str, u: Array) -> float:
    """The norm of the function with these degrees of freedom."""
    rule = space.fine_rule
    values = rule.values(u)
    if norm == "max":
        return _largest(values, u)
    slopes = space.gradient(u, rule) if norm == "h1" else ()
    return math.hypot(rule.norm(values), *map(rule.norm, slopes))


def error_of(space: Galerkin, norm: str, exact: Field) -> Callable[[Array, float], float]:
    """The function from degrees of freedom and their time to the norm of their error."""
    rule = space.fine_rule
    at_nodes = exact.at(space.locations[:, rule.dofs], rule.cells)

    def on_grid(u: Array, t: float) -> float:
        # Finite differences know nothing between the nodes, so their norms are discrete.
        error = u.copy()
        error[rule.dofs] = u[rule.dofs] - at_nodes(t)
        return norm_of(space, norm, error)

    if not space.conforming:
        return on_grid
    inside = exact.at(rule.x, rule.cells)
    gradient = exact.gradient_at(rule.x, rule.cells, space.spacing) if norm == "h1" else None

    def error(u: Array, t: float) -> float:
        values = rule.values(u) - inside(t)
        if norm == "max":
            # The nodes alone would not do: the error is often far smaller there.
            return _largest(values, u[rule.dofs] - at_nodes(t))
        slopes = space.gradient(u, rule) - gradient(t) if gradient else ()
        return math.hypot(rule.norm(values), *map(rule.norm, slopes))

    return error


def difference_of(coarse: Galerkin, fine: Galerkin, norm: str) -> Callable[[Array, Array], float]:
    """The function from a field on a mesh and one on its refinement to their distance."""
    if coarse.mesh is fine.mesh:
        return lambda u, v: norm_of(coarse, norm, u - v)
    if coarse.conforming:
        prolong = coarse.probes(fine.locations.T)
        return lambda u, v: norm_of(fine, norm, prolong @ u - v)
    restrict = fine.probes(coarse.locations.T)
    return lambda u, v: norm_of(coarse, norm, u - restrict @ v)


def _largest(*arrays: Array) -> float:
    return max(float(np.abs(array).max()) for array in arrays)
