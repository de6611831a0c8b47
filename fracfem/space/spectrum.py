"""Bounds on the spectrum of the operator's symmetric part against the mass matrix."""

from typing import Any

import numpy as np
from scipy.linalg import eigh, eigvalsh_tridiagonal
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from fracfem.arrays import Array
from fracfem.errors import SolveError
from fracfem.space.factors import sparse_lu
from fracfem.space.galerkin import Galerkin
from fracfem.space.system import System

# Unknowns past which two factorisations cost more than a sharper eigenvalue is worth, and those
# past which a floor within 2% is good enough.
_FACTORISABLE = {1: np.inf, 2: 500_000, 3: 40_000}
_DEAR = {1: np.inf, 2: 20_000, 3: 4_000}


def poincare(system: System) -> float:
    """A lower bound of |grad v|^2 / |v|^2 that costs nothing.

    With Dirichlet values all round, v extends by 0 to the bounding box, whose first eigenvalue
    is known. That needs exact integrals, hence cells that are affine images of their reference.
    The eigenvalue of a stencil is the sum of those along its axes.
    """
    space = system.space
    if system.natural or not len(system.fixed):
        return 0.0
    if not space.conforming:
        return sum(_stencil_eigenvalue(x) for x in space.mesh.p)
    if not (space.map.affine or _parallelepipeds(space)):
        return 0.0
    return float(((np.pi / np.ptp(space.mesh.p, axis=1)) ** 2).sum())


def pointwise_floor(system: System, t: float, laplace: float) -> float:
    """A lower bound of B(v, v) / |v|^2 at the time t, given one of |grad v|^2 / |v|^2.

    B(v, v) >= diffusion |grad v|^2 - speed |grad v| |v|. A negative Robin h leaves no bound.
    """
    for part, rule in system.natural:
        if part.h is not None and part.h.at(rule.x, rule.cells)(t).min() < 0:
            return -np.inf
    diffusion, speed, _ = system.coefficients.extremes(t)
    ratio = max(np.sqrt(max(laplace, 0.0)), speed / (2 * diffusion))
    return float(diffusion * ratio**2 - speed * ratio)


def may_grow(system: System, t: float) -> float:
    """A cheap upper bound on the rate at which kappa or a negative Robin h makes a mode grow."""
    kappa = system.coefficients.extremes(t).kappa
    floor = pointwise_floor(system, t, poincare(system))
    # Advection can lower the floor too, but it carries u without making it grow.
    return kappa - (floor if np.isinf(floor) else max(floor, 0.0))


def growth_rate(system: System, t: float) -> float:
    """The same from the smallest eigenvalue, which may cost two factorisations."""
    most = may_grow(system, t)
    return min(most, -smallest_eigenvalue(system, system.operator(t), -most))


def smallest_eigenvalue(system: System, entries: Array, floor: float) -> float:
    """A safe lower bound of v.S v / v.M v over the free v, where S has these entries.

    `floor` is a known lower bound, or -inf. It is returned if it is nearly attained, or if the
    matrix is too large to factorise. Otherwise Lanczos gives an estimate from above, and a
    factorisation proves that S less a slightly smaller multiple of M is positive definite.
    """
    size = len(system.free)
    if not size:
        return max(floor, 0.0)
    S, M = system.block(entries), system.block(system.mass)
    trial = np.ones(size)
    if not system.natural:
        x, corners = system.space.locations[:, system.free], system.space.mesh.p
        angles = (x - corners.min(axis=1)[:, None]) / np.ptp(corners, axis=1)[:, None] * np.pi
        trial = np.abs(np.sin(angles)).prod(axis=0) + 1e-30
    above = trial @ (S @ trial) / (trial @ (M @ trial))
    # Eigenvalues are blurred by rounding on the scale of the largest.
    blur = 1e-14 * float((np.abs(S.diagonal()) * system.dual_weights**2).max())
    slack = 2e-2 if size > _DEAR[system.space.dim] else 1e-3
    if above - floor <= slack * abs(above) + blur or size > _FACTORISABLE[system.space.dim]:
        return floor
    S = (S + S.T) / 2
    estimate = _estimate(S, M, trial, above, floor, blur)
    for margin in 10.0 ** np.arange(-6, 3):
        candidate = estimate - margin * (abs(estimate) + 1e6 * blur)
        if candidate <= floor:
            break
        if _definite(S - candidate * M) is not None:
            return max(candidate - blur, floor)
    return floor


def _parallelepipeds(space: Galerkin) -> bool:
    """Whether every cell's nodes are an affine image of the reference nodes."""
    reference = np.asarray(space.mesh.elem.doflocs)
    affine = np.column_stack([np.ones(len(reference)), reference])
    nodes = space.map.nodes(slice(None))
    nodes = nodes - nodes[..., :1]
    off = nodes - nodes @ (affine @ np.linalg.pinv(affine))
    return bool((np.abs(off).max(axis=(0, 2)) <= 1e-11 * np.abs(nodes).max(axis=(0, 2))).all())


def _stencil_eigenvalue(x: Array) -> float:
    """Just below the first eigenvalue of the three-point stencil on the distinct values of x."""
    h = np.diff(np.sort(x))
    h = h[h > 1e-10 * np.ptp(x) + 8 * np.spacing(np.abs(x).max())]
    if len(h) < 2:
        return 0.0
    mass = (h[:-1] + h[1:]) / 2
    diagonal, beside = (1 / h[:-1] + 1 / h[1:]) / mass, -1 / h[1:-1] / np.sqrt(mass[:-1] * mass[1:])
    first = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
    return max(float(first * (1 - 1e-7) - 1e-14 * diagonal.max()), 0.0)


def _estimate(
    S: csr_array, M: csr_array, trial: Array, above: float, floor: float, blur: float
) -> float:
    if len(trial) <= 100:
        return float(eigh(S.toarray(), M.toarray(), eigvals_only=True)[0])
    gap = 1e-2 * abs(floor) if np.isfinite(floor) else abs(above)
    for _ in range(40):
        shift = (floor if np.isfinite(floor) else above) - gap - 1e4 * blur
        factors = _definite(S - shift * M)
        if factors is not None:
            inverse = LinearOperator(S.shape, factors.solve, dtype=float)
            try:
                values = eigsh(S, 1, M, shift, OPinv=inverse, v0=trial, tol=1e-7, ncv=12)[0]
            except ArpackError:
                return shift
            return float(values[0])
        gap = 8 * gap + blur
    return floor


def _definite(matrix: csr_array) -> Any:
    """The factors of a symmetric matrix if it is positive definite: Sylvester's law of inertia."""
    try:
        factors = sparse_lu(csr_array(matrix), pivoting=0.0)
    except SolveError:
        return None
    unpivoted = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if unpivoted and (factors.U.diagonal() > 0).all() else None
