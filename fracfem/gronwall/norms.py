"""Norms of many combinations of a few vectors, with no work of full size for each.

A Gram matrix would lose half the digits where the terms cancel, as they do in a residual. So
a factor is a small matrix R with norm(c @ vectors) = |R c|, from a QR factorisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.space.rule import Rule
from fracfem.space.system import System
from fracfem.space.varying import Varying

_TINY = 1e-300


def l2_factor(rule: Rule, functions: Sequence[Array]) -> Array:
    """For the L2 norm of functions given at the rule's points."""
    root = np.sqrt(rule.w)
    columns = np.array([(root * f).ravel() for f in functions]).T
    return qr(columns, mode="raw", overwrite_a=True, check_finite=False)[1]


def dual_factor(system: System, loads: Array) -> Array:
    """For `system.dual_norm` of the free rows of loads."""
    weights = system.dual_weights[:, None]
    if not len(weights):
        return np.zeros((1, len(loads)))
    Q, R = qr(loads[:, system.free].T * weights, mode="economic", check_finite=False)
    Q /= weights
    gram = np.array([system.solve_mass(column) for column in Q.T]) @ Q
    return np.linalg.cholesky(gram).T @ R


def dual_ceilings(system: System, M: csr_array, loads: Array) -> Array:
    """Within 1% above `system.dual_norm`, for each column of free rows. M is their mass matrix.

    For any x, r M^-1 r = x (r + s) + s M^-1 s with s = r - M x. A few steps of conjugate
    gradients make the last term small, and the diagonal of M bounds it.
    """
    weights = system.dual_weights[:, None] ** 2
    scale = np.abs(loads).max(axis=0, initial=0.0)
    s = loads / np.where(scale > 0, scale, 1.0)
    direction = weights * s
    found, left = np.zeros(len(scale)), np.einsum("ij,ij->j", s, direction)
    for _ in range(50):
        if not (left > 0.02 * found).any():
            break
        image = M @ direction
        length = left / np.maximum(np.einsum("ij,ij->j", direction, image), _TINY)
        found += length * left
        s -= length * image
        weighted = weights * s
        left, before = np.einsum("ij,ij->j", s, weighted), left
        direction = weighted + left / np.maximum(before, _TINY) * direction
    return scale * np.sqrt(found + left)


def combined(factor: Array, coefficients: Array) -> Array:
    """The norm for each row of coefficients."""
    return np.hypot.reduce(coefficients @ factor.T, axis=1, initial=0.0)


def coefficients(varying: Varying, times: Array) -> Array:
    """A row of `varying.coefficients` for each time."""
    if not varying.terms:
        return np.ones((len(times), 1))
    return np.array([varying.coefficients(t) for t in times.tolist()])
