"""One sparsity pattern for all matrices of a space, so that a matrix is a vector of entries."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array


class Pattern:
    def __init__(self, indices: Array, indptr: Array, size: int) -> None:
        self.indices, self.indptr, self.size = indices, indptr, size

    @classmethod
    def of_cells(cls, dofs: Array, size: int) -> "Pattern":
        """Every pair of degrees of freedom that share a row of `dofs`."""
        m, b = dofs.shape
        starts = np.arange(0, m * b + 1, b, dtype=np.int32)
        touches = csr_array(
            (np.ones(m * b, dtype=bool), dofs.ravel().astype(np.int32), starts), shape=(m, size)
        )
        pairs = touches.T.tocsr() @ touches
        pairs.sort_indices()
        return cls(pairs.indices, pairs.indptr, size)

    def matrix(self, entries: Array) -> csr_array:
        return csr_array((entries, self.indices, self.indptr), shape=(self.size, self.size))

    def zeros(self) -> Array:
        return np.zeros(len(self.indices))

    def positions(self, dofs: Array) -> Array:
        """Where the entries of the local matrices on `dofs` (m, b) lie, flattened."""
        b, dofs = dofs.shape[1], dofs.astype(self.indices.dtype)
        return self._numbered[np.repeat(dofs, b, axis=1).ravel(), np.tile(dofs, b).ravel()]

    def block(self, kept: Array) -> tuple["Pattern", Array]:
        """The pattern of the rows and columns `kept` (increasing), and where its entries lie."""
        number = np.full(self.size, -1, dtype=self.indices.dtype)
        number[kept] = np.arange(len(kept))
        columns = number[self.indices]
        entries = np.flatnonzero((columns >= 0) & np.repeat(number >= 0, np.diff(self.indptr)))
        indptr = np.append(np.searchsorted(entries, self.indptr[kept]), len(entries))
        return Pattern(columns[entries], indptr.astype(columns.dtype), len(kept)), entries

    @cached_property
    def _numbered(self) -> csr_array:
        return self.matrix(np.arange(len(self.indices), dtype=self.indptr.dtype))
