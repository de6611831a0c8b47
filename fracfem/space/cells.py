"""A finite-element function as plain points and cells, for files and pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.space.geometry import (
    batches,
    determinants,
    fill_middles,
    groups_of,
    jacobians,
    quadratic_nodes,
)
from fracfem.space.refine import children, facet_children
from fracfem.space.shapes import degree_of, shape_of


@dataclass(frozen=True)
class VtkCells:
    """Positively oriented cells `(m, nodes)` in VTK's node order, over `points` `(n, dim)`.

    The first `ndofs` points are the degrees of freedom, in their order. More follow only for
    degree 1 on a curved mesh, whose cells need their middle nodes to keep their shape.
    """

    points: Array
    cells: Array
    cell_type: int
    ndofs: int
    subdomains: dict[str, Array]
    _mesh: Any

    def at_points(self, values: Array) -> Array:
        """The values at all points of the function with these degrees of freedom."""
        if len(self.points) == self.ndofs:
            return values
        return fill_middles(shape_of(self._mesh)[0], values.T, self._mesh.dofs.element_dofs).T


def vtk_cells(mesh: Any, element: Any, dofs: Any) -> VtkCells:
    shape, mesh_order = shape_of(mesh)
    order = max(mesh_order, degree_of(shape, element))
    points, nodes = quadratic_nodes(mesh) if order == 2 else (mesh.p[:, : dofs.N], mesh.t)
    cells = nodes[shape.vtk_order(order)].T.copy()
    centre = shape.places(1).mean(axis=0, keepdims=True) / 2
    mirrored = shape.vtk_order(order, mirrored=True)
    for batch in batches(len(cells), 1 << 16):
        inverted = determinants(jacobians(mesh, batch, centre))[:, 0] < 0
        cells[batch][inverted] = nodes[mirrored, batch].T[inverted]
    cell_type = shape.vtk_types[order - 1]
    return VtkCells(points.T, cells, cell_type, int(dofs.N), groups_of(mesh)[1], mesh)


def triangulation(mesh: Any, element: Any, dofs: Any) -> tuple[Array, Array]:
    """The places `(ndofs, dim)` of the unknowns, and simplices through them, one a row.

    The simplices are lines in 1D, triangles in 2D, and the triangles of the surface in 3D.
    """
    shape, _ = shape_of(mesh)
    quadratic = degree_of(shape, element) == 2
    points = quadratic_nodes(mesh)[0] if quadratic else mesh.p[:, : dofs.N]
    nodes = dofs.element_dofs.T
    if shape.dim < 3:
        pieces = nodes[:, children(shape)[0]] if quadratic else nodes
    else:
        sides, cells = np.nonzero((mesh.f2t[1] == -1)[mesh.t2f])
        local = facet_children(shape) if quadratic else shape.facets[:, None]
        pieces = nodes[cells[:, None, None], local[sides]]
    if pieces.shape[-1] == 4:
        pieces = pieces[..., [[0, 1, 2], [0, 2, 3]]]
    return points.T.copy(), pieces.reshape(-1, pieces.shape[-1]).copy()
