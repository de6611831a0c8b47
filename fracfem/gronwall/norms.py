"""Norms of many combinations of a few vectors, with no work of full size for each.

A Gram matrix would lose half the digits where the terms cancel, as they do in a residual. So
each function returns a small matrix R with norm(c @ vectors) = |R c|, from a QR factorisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from fracfem.arrays import Array
from fracfem.space.rule import Rule
from fracfem.space.system import System
from fracfem.space.varying import Varying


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


def combined(factor: Array, coefficients: Array) -> Array:
    """The norm for each row of coefficients."""
    return np.hypot.reduce(coefficients @ factor.T, axis=1, initial=0.0)


def coefficients(varying: Varying, times: Array) -> Array:
    """A row of `varying.coefficients` for each time."""
    if not varying.terms:
        return np.ones((len(times), 1))
    return np.array([varying.coefficients(t) for t in times.tolist()])
