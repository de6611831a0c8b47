"""The standard finite-difference stencil on a box, with the discrete l2 inner product.

It is the multilinear element on the boxes of the grid, integrated by the trapezoidal rule, with
the diffusion along an axis taken at the midpoints of the edges along it. So the mass is diagonal,
advection is central, and the stepper and the bounds see the same kind of matrices as before.
"""

from functools import cached_property
from typing import Any

import numpy as np
import skfem

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.galerkin import Galerkin
from fracfem.space.mapping import CellMap
from fracfem.space.rule import Rule


class FiniteDifferences(Galerkin):
    conforming = False

    def __init__(self, mesh: Any, degree: int) -> None:
        if degree != 1:
            raise InputError("Finite differences have no degree. Use degree=1 or space='galerkin'.")
        super().__init__(mesh, 1)
        self._on_mesh = Galerkin(mesh, 1)
        self._index = _grid_index(mesh)
        nodes = np.empty(self._index.max(axis=1) + 1, dtype=np.intp)
        nodes[tuple(self._index)] = np.arange(self.size)
        boxes = tuple(n - 1 for n in nodes.shape)
        kind = (skfem.MeshLine1, skfem.MeshQuad1, skfem.MeshHex1)[self.dim - 1]
        self._local = kind.elem()
        self._corners = self._local.refdom.p
        lowest = np.indices(boxes).reshape(self.dim, -1, 1)
        self._cell_dofs = nodes[tuple(lowest + self._corners.astype(int)[:, None])]
        self.map = CellMap(kind(mesh.p, np.ascontiguousarray(self._cell_dofs.T)))
        # Each box takes the material of a cell that lies in it.
        self._cells = np.full(len(self._cell_dofs), -1)
        lowest = self._index[:, mesh.t].min(axis=1)
        self._cells[np.ravel_multi_index(tuple(lowest), boxes)] = np.arange(mesh.nelements)
        if (self._cells < 0).any():
            raise InputError(_NOT_A_BOX)

    @cached_property
    def fine_rule(self) -> Rule:
        return self.rule

    def diffusion_points(self, axis: int) -> Array:
        X = self._corners.copy()
        X[axis] = 0.5
        return self.map.positions(X, slice(None))

    def facet_rule(self, facets: Array) -> Rule:
        exact = self._on_mesh.facet_rule(facets)
        index = self._index[:, exact.dofs]
        # A half of a square counts its right angle twice, so that both give the trapezoidal rule.
        apart = np.abs(index[..., None] - index[:, :, None]).sum(axis=0)
        share = np.maximum((apart == 1).sum(axis=2), 1)
        w = exact.w.sum(axis=1, keepdims=True) * share / share.sum(axis=1, keepdims=True)
        x = self.mesh.p[:, exact.dofs]
        phi = np.broadcast_to(np.eye(w.shape[1]), (*w.shape, w.shape[1]))
        normals = np.broadcast_to(np.asarray(exact.normals)[:, :, :1], x.shape)
        return Rule(x, w, phi, exact.dofs, exact.cells, self.size, normals)

    def _reference(self, order: int) -> tuple[Array, Array]:
        return self._corners, np.full(2**self.dim, 0.5**self.dim)


_NOT_A_BOX = (
    "Finite differences need a box whose nodes form a full grid, such as fracfem.box makes. "
    "Use space='galerkin' on this mesh."
)


def _grid_index(mesh: Any) -> Array:
    """The place (dim, nodes) of each node in the grid."""
    index = np.empty(mesh.p.shape, dtype=np.intp)
    for axis, x in enumerate(mesh.p):
        order = np.argsort(x)
        gaps = np.diff(x[order]) > 1e-10 * np.ptp(x) + 8 * np.spacing(np.abs(x).max())
        index[axis, order] = np.concatenate([[0], np.cumsum(gaps)])
    full = np.prod(index.max(axis=1) + 1.0) == index.shape[1] == mesh.nvertices
    if not full or np.ptp(index[:, mesh.t], axis=1).max() > 1:
        raise InputError(_NOT_A_BOX)
    return index
