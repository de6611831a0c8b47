"""Solvers for one sparse matrix: sparse LU, banded LU, algebraic multigrid, and plain Krylov."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, gmres, splu

from fracfem.arrays import Array
from fracfem.errors import SolveError
from fracfem.space.pattern import Pattern

_WIDEST_BAND = 40  # up to which LAPACK beats SuperLU
_LU_UNKNOWNS = {1: np.inf, 2: 1_500_000, 3: 8_000}  # past these, multigrid is cheaper
_SINGULAR = "The matrix of the step is singular. Use more steps."


class Solve(Protocol):
    """Solves with one matrix. Iterative solvers stop at the relative residual `rtol`."""

    def __call__(self, b: Array, rtol: float = ...) -> Array: ...


class Factoriser:
    """Picks the cheapest `kind` of solver for the matrices of a pattern.

    `cost` is about the number of iterations, a solve and a residual each, that one
    factorisation is worth.
    """

    def __init__(self, pattern: Pattern, dim: int, *, reference: bool = False) -> None:
        self.pattern, self.kind, self.cost = pattern, "lu", 30.0 if dim == 3 else 12.0
        if reference:
            return
        if pattern.size > _LU_UNKNOWNS[dim]:
            self.kind, self.cost = "multigrid", 3.0
        if pattern.size and (dim == 1 or pattern.size <= 20_000):
            self._plan_band()

    def __call__(self, entries: Array, *, symmetric: bool = False) -> Solve:
        if not self.pattern.size:
            return lambda b, rtol=0.0: b
        if self.kind == "banded":
            return self._banded(entries, symmetric)
        matrix = self.pattern.matrix(entries)
        if self.kind == "multigrid":
            return self._multigrid_or_lu(matrix, symmetric)
        return _lu_solver(matrix, symmetric)

    def _multigrid_or_lu(self, matrix: csr_array, symmetric: bool) -> Solve:
        """Where multigrid fails, as under strong advection, LU serves from then on."""
        # Its smoother diverges once the skew part outweighs the diagonal: cell Péclet above 1.
        if not symmetric and abs(matrix - matrix.T).sum() > 2 * np.abs(matrix.diagonal()).sum():
            self.kind, self.cost = "lu", 30.0
            return _lu_solver(matrix, symmetric)
        solvers = [_multigrid(matrix, symmetric)]

        def solve(b: Array, rtol: float = 1e-12) -> Array:
            try:
                return solvers[-1](b, rtol)
            except SolveError:
                self.kind, self.cost = "lu", 30.0
                solvers[-1] = _lu_solver(matrix, symmetric)
                return solvers[-1](b, rtol)

        return solve

    def _plan_band(self) -> None:
        pattern = self.pattern
        graph = pattern.matrix(np.ones(len(pattern.indices), dtype=np.int8))
        self._order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
        self._place = np.argsort(self._order)
        rows = np.repeat(self._place, np.diff(pattern.indptr))
        columns = self._place[pattern.indices]
        self._band = band = int(np.abs(rows - columns).max())
        if band <= _WIDEST_BAND:
            self.kind, self.cost = "banded", band / 20
            self._slots = columns * (3 * band + 1) + 2 * band + rows - columns
            self._lower = np.flatnonzero(rows >= columns)
            self._lower_slots = (columns * band + rows)[self._lower]

    def _banded(self, entries: Array, symmetric: bool) -> Solve:
        band, order, place = self._band, self._order, self._place
        if symmetric:
            storage = np.zeros((len(order), band + 1))
            storage.ravel()[self._lower_slots] = entries[self._lower]
            if band == 1:
                d, e, indefinite = lapack.dpttrf(storage[:, 0], storage[:-1, 1])
                solve = partial(lapack.dpttrs, d, e)
            else:
                L, indefinite = lapack.dpbtrf(storage.T, lower=True, overwrite_ab=True)
                solve = partial(lapack.dpbtrs, L, lower=True)
            if not indefinite:
                return lambda b, rtol=0.0: solve(b[order])[0][place]
        storage = np.zeros((len(order), 3 * band + 1))
        storage.ravel()[self._slots] = entries
        LU, pivots, singular = lapack.dgbtrf(storage.T, band, band, overwrite_ab=True)
        if singular:
            raise SolveError(_SINGULAR)
        return lambda b, rtol=0.0: lapack.dgbtrs(LU, band, band, b[order], pivots)[0][place]


def sparse_lu(matrix: csr_array, pivoting: float = 0.01) -> Any:
    """SuperLU on the transpose, ordered for a symmetric pattern, which halves the fill."""
    transpose = matrix.T.copy()
    transpose.eliminate_zeros()
    try:
        options = {"SymmetricMode": True}
        return splu(transpose, "MMD_AT_PLUS_A", pivoting, relax=8, panel_size=4, options=options)
    except RuntimeError as error:
        raise SolveError(_SINGULAR) from error


def _lu_solver(matrix: csr_array, symmetric: bool) -> Solve:
    factors = sparse_lu(matrix)  # of the transpose, whose columns are our rows
    return lambda b, rtol=0.0: factors.solve(b, "N" if symmetric else "T")


def jacobi(matrix: csr_array, symmetric: bool) -> Solve:
    """For matrices that the mass dominates, where nothing need be factorised."""
    scale = 1 / matrix.diagonal()
    return _krylov(matrix, lambda r: scale * r, symmetric, 1000)


def _multigrid(matrix: csr_array, symmetric: bool) -> Solve:
    import pyamg

    # Weights from row sums, since the default estimates a spectral radius from a random start.
    levels = pyamg.smoothed_aggregation_solver(
        matrix,
        symmetry="hermitian" if symmetric else "nonsymmetric",
        strength=("symmetric", {"theta": 0.02}),
        smooth=("jacobi", {"omega": 1.6, "weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=300,
        coarse_solver="splu",
    ).levels
    operators = [tuple(csr_array(m) for m in (level.A, level.R, level.P)) for level in levels[:-1]]
    coarsest = sparse_lu(csr_array(levels[-1].A))
    relax = pyamg.relaxation.relaxation.gauss_seidel

    def cycle(b: Array, depth: int = 0) -> Array:
        if depth == len(operators):
            return coarsest.solve(b, "T")
        (A, R, P), x = operators[depth], np.zeros_like(b)
        relax(A, x, b, sweep="forward")
        x += P @ cycle(R @ (b - A @ x), depth + 1)
        relax(A, x, b, sweep="backward")
        return x

    return _krylov(matrix, cycle, symmetric, 300 if symmetric else 60)


def _krylov(
    matrix: csr_array, precondition: Callable[[Array], Array], symmetric: bool, most: int
) -> Solve:
    approximate = LinearOperator(matrix.shape, precondition, dtype=float)

    def solve(b: Array, rtol: float = 1e-12) -> Array:
        if b.ndim == 2:
            return np.array([solve(column, rtol) for column in b.T]).T
        size = np.abs(b).max()
        if not 0 < size < np.inf:
            return b * 0
        with np.errstate(all="ignore"):
            if symmetric:
                x, info = cg(matrix, b / size, rtol=rtol, M=approximate, maxiter=most)
            else:
                x, info = gmres(
                    matrix, b / size, rtol=rtol, M=approximate, restart=30, maxiter=most // 30
                )
        if info or not np.isfinite(x).all():
            raise SolveError("An iterative linear solver did not converge. Use solver='lu'.")
        return x * size

    return solve
