"""The nodes of a mesh, the maps of its cells, and meshes made from plain arrays."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from skfem.assembly import Dofs

from fracfem.arrays import Array
from fracfem.space.shapes import Shape, shape_of
from fracfem.space.topology import prime


def make_mesh(shape: Shape, points: Array, cells: Array, *, sort: bool = True) -> Any:
    """A mesh from `points` `(dim, n)` and `cells` `(nodes, m)` in scikit-fem's local order.

    Vertices keep their numbers, and so must come before the other nodes. `sort` lets scikit-fem
    sort the vertices of straight triangles, as it does by default.
    """
    order = 1 if len(cells) == shape.corners else 2
    kind = shape.meshes[order - 1]
    t = np.ascontiguousarray(cells[: shape.corners])
    mesh = prime(kind(np.ascontiguousarray(points), t, sort_t=sort and kind.sort_t))
    if order == 2:
        mesh.doflocs = np.zeros((shape.dim, mesh.dofs.N))
        mesh.doflocs[:, : mesh.nvertices] = points[:, : mesh.nvertices]
        # Cell by cell, so that the later cell decides where two disagree.
        mesh.doflocs[:, mesh.dofs.element_dofs.T.ravel()] = points[:, cells.T.ravel()]
    return mesh


def cell_nodes(mesh: Any) -> Array:
    """The columns of `mesh.doflocs` that shape each cell, `(nodes, cells)`."""
    return mesh.t if shape_of(mesh)[1] == 1 else mesh.dofs.element_dofs


def quadratic_nodes(mesh: Any) -> tuple[Array, Array]:
    """The points `(dim, n)` and cells `(nodes, m)` of the degree-2 unknowns, in their order."""
    shape, order = shape_of(mesh)
    if order == 2:
        return mesh.doflocs, mesh.dofs.element_dofs
    cells = Dofs(prime(mesh), shape.elements[1]()).element_dofs
    return fill_middles(shape, mesh.doflocs[:, : mesh.nvertices], cells), cells


def fill_middles(shape: Shape, at_vertices: Array, cells: Array) -> Array:
    """Extend a degree-1 function (the last axis) to all nodes of the quadratic `cells`.

    Means of two at a time put the nodes of a tensor grid on its lines to the last bit.
    """
    values = np.zeros((*at_vertices.shape[:-1], cells.max() + 1))
    values[..., : at_vertices.shape[-1]] = at_vertices
    for node, (a, b) in enumerate(middles(shape), shape.corners):
        values[..., cells[node]] = (values[..., cells[a]] + values[..., cells[b]]) / 2
    return values


@cache
def middles(shape: Shape) -> list[tuple[int, int]]:
    """For each local node after the vertices, two earlier ones that it lies midway between."""
    places = shape.places(2)
    pairs = []
    for node in range(shape.corners, len(places)):
        a, b = np.nonzero((places[:node, None] + places[:node] == 2 * places[node]).all(axis=-1))
        # The closest pair: on a twisted face the diagonals do not meet.
        closest = np.abs(places[a] - places[b]).sum(axis=1).argmin()
        pairs.append((int(a[closest]), int(b[closest])))
    return pairs


def local_nodes(mesh: Any, cells: Array | slice) -> Array:
    """The nodes of `cells` as `(cells, nodes, dim)`, measured from the first of each cell.

    The shift keeps the digits of a small cell far from the origin.
    """
    nodes = mesh.doflocs.T[cell_nodes(mesh)[:, cells].T]
    return nodes - nodes[:, :1]


def jacobians(mesh: Any, cells: Array | slice, points: Array) -> Array:
    """dx/dX at reference `points` of each of `cells`, as `(cells, points, x, X)`."""
    shape, order = shape_of(mesh)
    gradients = shape.tabulate(order, points)[1]
    return np.tensordot(local_nodes(mesh, cells), gradients, (1, 1)).transpose(0, 2, 1, 3)


def determinants(a: Array) -> Array:
    """Of matrices up to 3 x 3 in the last two axes; far quicker than LAPACK on each."""
    if a.shape[-1] == 1:
        return a[..., 0, 0]
    if a.shape[-1] == 2:
        return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    first, second, third = (
        a[..., 0, i] * (a[..., 1, j] * a[..., 2, k] - a[..., 1, k] * a[..., 2, j])
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    )
    return first + second + third


def batches(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def groups_of(mesh: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The boundaries and subdomains as plain index arrays, whatever form they were given in.

    The node sets of a mesh file count as boundaries.
    """

    def plain(groups: dict | None) -> dict[str, Array]:
        arrays = {str(name): np.asarray(members) for name, members in (groups or {}).items()}
        return {
            name: (np.flatnonzero(a) if a.dtype == bool else a.ravel()).astype(np.int32)
            for name, a in arrays.items()
        }

    return plain(mesh.boundaries) | node_sets_of(mesh), plain(mesh.subdomains)


def node_sets_of(mesh: Any) -> dict[str, Array]:
    """The outer facets that each node set of a mesh file covers."""
    return getattr(mesh, "node_sets", {})
