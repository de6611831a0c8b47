"""Kernels as lower-triangular matrices, with A^(n)_{n-k} at [n-1, k-1]."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.orders import Terms, as_terms
from fracfem.schemes.base import Scheme
from fracfem.schemes.grids import levels
from fracfem.schemes.history import DirectHistory, History
from fracfem.schemes.registry import get_scheme


def complementary(A: Any) -> Array:
    """The kernels P, laid out like A, with the sum over j = m..n of P^(n)_{n-j} A^(j)_{j-m} = 1.

    They come from the recursion on differences of A. Under A1 it adds terms of one sign, so
    small entries keep their digits, which they lose when the identity is solved as it stands.
    """
    A = kernel_matrix(A)
    differences = A.copy()
    differences[:, :-1] -= A[:, 1:]
    return np.tril(solve_triangular(differences.T, np.eye(len(A)), lower=False).T)


class Recombined(NamedTuple):
    """D v = A @ diff(vbar) + start * v^0, where vbar^k = v^k - eta v^(k-1) and vbar^0 = v^0."""

    A: Array
    eta: float
    start: Array


def recombine(A: Any, eta: float | None = None) -> Recombined:
    """The recombination of Lv and Xu, which can make the BDF2-like kernels monotone.

    `eta` is (1 - A_1 / A_0) / 2 of the last row unless given. On a uniform or geometric grid
    every row from the third on has that same value.
    """
    A = kernel_matrix(A)
    if eta is None:
        eta = float(1 - (A[-1, -2] if len(A) > 1 else 0) / A[-1, -1]) / 2
    eta = checks.number(eta, "eta")
    for k in range(len(A) - 2, -1, -1):
        A[:, k] += eta * A[:, k + 1]
    return Recombined(A, eta, eta * A[:, 0])


def resolve(scheme: Any, alpha: Any, times: Any) -> tuple[Scheme, Terms, Array]:
    """A user's scheme or matrix of kernels, order and grid, after checks."""
    terms = as_terms(alpha)
    if not isinstance(scheme, np.ndarray | list | tuple):
        method = get_scheme(scheme)
        return method, terms, levels(times, method, terms)
    A = kernel_matrix(scheme)
    if getattr(times, "grading", 1) is None:
        raise InputError("A matrix of kernels cannot choose a grading. Give it, or the levels.")
    t = levels(times, Scheme(), terms)
    if len(t) != len(A) + 1:
        raise InputError(f"A has {len(A)} rows, so it needs {len(A) + 1} levels, not {len(t)}.")
    return _Tabulated(A), terms, t


class _Tabulated(Scheme):
    _name = "given kernels"

    def __init__(self, A: Array) -> None:
        self._A = A

    def kernel(self, alpha: Any, times: Array) -> Array:
        return self._A[len(times) - 2, : len(times) - 1]

    def _history(self, terms: Terms, width: int, end: float, *, compress: bool = False) -> History:
        return DirectHistory(lambda times, _: (0.0, self.kernel(terms, times)), width)


def floats(values: Any) -> Array:
    """A copy of a user's numbers. What is not numeric becomes [NaN], for the caller to refuse."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.array([np.nan])


def kernel_matrix(A: Any) -> Array:
    """A user's kernels, after checks."""
    matrix = floats(A)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        fault = "is not a square matrix of numbers"
    elif not np.isfinite(matrix).all():
        fault = "has entries that are not finite"
    elif np.triu(matrix, 1).any():
        fault = "has entries above its diagonal"
    elif not (matrix.diagonal() > 0).all():
        fault = "has an entry A^(n)_0 on its diagonal that is not positive"
    else:
        return matrix
    raise InputError(f"A {fault}. Lay it out as fracfem.kernels(scheme, alpha, times) does.")
