"""A quadrature rule on cells or facets, with the basis functions at its points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """q points on each of m pieces, each of which carries b basis functions."""

    x: Array  # (dim, m, q)
    w: Array  # (m, q), positive
    phi: Array  # (b, q) if all pieces share it, else (m, b, q)
    dofs: Array  # (m, b)
    cells: Array | None  # (m,) the mesh cell of each piece; None if they are the cells in order
    size: int  # of a vector of all degrees of freedom
    normals: Array | None = None  # (dim, m, q), outward, on facets

    def values(self, u: Array) -> Array:
        """The finite-element function u at the points."""
        if self.phi.ndim == 2:
            return u.take(self.dofs) @ self.phi
        return np.einsum("mb,mbq->mq", u[self.dofs], self.phi)

    def local_load(self, f: Array) -> Array:
        if self.phi.ndim == 2:
            return (f * self.w) @ self._phi_t
        return np.einsum("mq,mbq->mb", f * self.w, self.phi)

    def load(self, f: Array) -> Array:
        """The integrals of f, given at the points, against every basis function."""
        return self.scatter(self.local_load(f))

    def scatter(self, local: Array) -> Array:
        return np.bincount(self.dofs.ravel(), local.ravel(), self.size)

    def local_mass(self, c: Array, pieces: slice) -> Array:
        """The matrices of c u v on some pieces."""
        weights = c[pieces] * self.w[pieces]
        if self.phi.ndim == 2:
            return weights @ self._products
        return np.einsum("mq,maq,mbq->mab", weights, self.phi[pieces], self.phi[pieces])

    def norm(self, f: Array) -> float:
        """The L2 norm of f, given at the points."""
        return float(np.sqrt(np.vdot(f * self.w, f)))

    @cached_property
    def _phi_t(self) -> Array:
        return np.ascontiguousarray(self.phi.T)

    @cached_property
    def _products(self) -> Array:
        return np.einsum("aq,bq->qab", self.phi, self.phi).reshape(self.phi.shape[1], -1)
