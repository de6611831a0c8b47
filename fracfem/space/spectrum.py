"""Bounds on the spectrum of the operator's symmetric part against the mass matrix."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from fracfem.arrays import Array
from fracfem.errors import SolveError
from fracfem.space.factors import sparse_lu
from fracfem.space.system import System

_FACTORISABLE = {1: np.inf, 2: 1_500_000, 3: 60_000}


def poincare(system: System) -> float:
    """A lower bound of |grad v|^2 / |v|^2 that costs nothing.

    With Dirichlet values all round, v extends by 0 to the bounding box, whose first eigenvalue
    is known. That needs exact integrals, hence straight simplices.
    """
    space = system.space
    if system.natural or not (space.conforming and space.map.affine):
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


def stiffest(system: System, t: float) -> float:
    """About the largest eigenvalue, from the diagonals."""
    ratios = system.K(t).diagonal()[system.free] * system.dual_weights**2
    return float(2 * ratios.max(initial=0.0))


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
    if above - floor <= 1e-3 * abs(above) + blur or size > _FACTORISABLE[system.space.dim]:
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
