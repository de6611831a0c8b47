"""How fast the operator and the reaction can make a norm grow."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.space import spectrum
from fracfem.space.coefficients import diffusion_entries
from fracfem.space.system import System

if TYPE_CHECKING:
    from fracfem.stepping.solution import Solution

_SMALL = 500  # unknowns, up to which an eigenvalue at every level is affordable


class Growth(NamedTuple):
    """`mu[n-1]` is above -<L v, v> / |v|^2 in step n. `Lambda` is the paper's constant.

    Neither can be relied on if there are `reasons`.
    """

    mu: Array
    Lambda: float
    reasons: tuple[str, ...]


def growth(solution: "Solution", slope: float = -math.inf) -> Growth:
    """`slope` is the largest df/du on the function that the solution is compared with."""
    if "floors" not in solution._cache:
        solution._cache["floors"] = _floors(solution._system, solution._record["t"][1:])
    operator, elliptic, kappa = solution._cache["floors"]
    lipschitz, reasons = _lipschitz(solution, slope)
    if not np.isfinite(operator).all():
        reasons += (
            "No lower bound of the operator is known: a Robin coefficient is negative, and the "
            "mesh is too large for an eigenvalue. Use h >= 0 or a coarser mesh.",
        )
    worst = float((kappa + np.maximum(-elliptic, 0)).max()) + lipschitz
    return Growth(lipschitz - operator, 2 * max(worst, 0.0), reasons)


def _lipschitz(solution: "Solution", slope: float) -> tuple[float, tuple[str, ...]]:
    assert solution.problem is not None
    if solution._system.reaction is None:
        return 0.0, ()
    given, seen = (
        solution.problem.lipschitz,
        float(np.append(solution._record["slope"], slope).max()),
    )
    if given is None:
        return seen, (
            "The reaction has no Lipschitz constant. Give an upper bound of df/du as lipschitz "
            f"in the problem; the largest slope seen is {seen:.6g}.",
        )
    # Slopes of callables come from differences.
    if not seen <= given + 1e-7 * max(abs(given), 1.0):
        return seen, (
            f"df/du reaches {seen:.6g}, which is above lipschitz = {given:g}. Give a constant "
            "that bounds df/du from above.",
        )
    return given, ()


def _floors(system: System, t: Array) -> tuple[Array, Array, Array]:
    """Lower bounds of K and of the elliptic form B against M, and the largest kappa, by step."""
    data, first = system.data, float(t[0])
    timed = t.tolist() if data.kappa.depends_on_time else [first]
    kappa = np.array([system.coefficients.extremes(time).kappa for time in timed])
    if system.elliptic.constant:
        floor = spectrum.pointwise_floor(system, first, spectrum.poincare(system))
        # A steady kappa that varies in space goes into the eigenvalue. Of B only the sign counts.
        inside = data.kappa.constant is None and not data.kappa.depends_on_time
        if floor < 0 or not inside:
            floor = spectrum.smallest_eigenvalue(system, system.elliptic.steady, floor)
        elliptic = np.array([floor])
        operator = elliptic - kappa
        if inside:
            operator[0] = spectrum.smallest_eigenvalue(system, system.operator.steady, operator[0])
    else:
        laplace = _laplace(system)
        elliptic = np.array([_varying_floor(system, time, laplace) for time in t.tolist()])
        operator = elliptic - kappa
    return np.broadcast_to(operator, t.shape), elliptic, kappa


def _laplace(system: System) -> float:
    space = system.space
    ones = np.broadcast_to(1.0, space.rule.w.shape)
    entries = space.stiffness({(i, j): ones for i, j in diffusion_entries(system.data) if i == j})
    return spectrum.smallest_eigenvalue(system, entries, spectrum.poincare(system))


def _varying_floor(system: System, t: float, laplace: float) -> float:
    floor = spectrum.pointwise_floor(system, t, laplace)
    if floor == -math.inf and len(system.free) <= _SMALL:
        return spectrum.smallest_eigenvalue(system, system.elliptic(t), floor)
    return floor
