"""Kernels as lower-triangular matrices, with A^(n)_{n-k} at [n-1, k-1]."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from fracfem.arrays import Array
from fracfem.errors import InputError


def complementary(A: Any) -> Array:
    """The kernels P, laid out like A, with the sum over j = m..n of P^(n)_{n-j} A^(j)_{j-m} = 1.

    They come from the recursion on differences of A. Under A1 it adds terms of one sign, so
    small entries keep their digits, which they lose when the identity is solved as it stands.
    """
    A = kernel_matrix(A)
    differences = A.copy()
    differences[:, :-1] -= A[:, 1:]
    return np.tril(solve_triangular(differences.T, np.eye(len(A)), lower=False).T)


def kernel_matrix(A: Any) -> Array:
    """A user's kernels, after checks."""
    try:
        matrix = np.array(A, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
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
