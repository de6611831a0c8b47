"""Uniform refinement that keeps every group and the curved geometry."""

from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.geometry import (
    batches,
    groups_of,
    local_nodes,
    make_mesh,
    node_sets_of,
    quadratic_nodes,
)
from fracfem.space.shapes import TETRAHEDRON, TRIANGLE, Shape, shape_of
from fracfem.space.topology import find_columns, prime

# Each vertex of a child is the midpoint of two vertices of its parent. The tetrahedra are in
# the order of J. Bey, under which the tetrahedra of a box give those of the finer box.
_SIMPLEX_CHILDREN = {
    TRIANGLE: "00 01 02, 01 11 12, 02 12 22, 01 12 02",
    TETRAHEDRON: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
# Renamings of the vertices that make each of the three inner diagonals the one from 02 to 13.
_DIAGONALS = ((0, 1, 2, 3), (0, 1, 3, 2), (0, 2, 1, 3))


def refine(mesh: Any, times: int = 1) -> Any:
    """Halve every edge, `times` times over.

    Boundaries and subdomains keep their names and their extent. Curved cells are divided
    along their own maps, so the domain stays exactly the same.
    """
    shape, _ = shape_of(mesh)
    if isinstance(times, bool) or not isinstance(times, Integral | float) or not times >= 0:
        raise InputError(f"A mesh is refined a whole number of times, 0 or more, not {times!r}.")
    if mesh.nelements * 2 ** (shape.dim * int(min(times, 64))) > limits.CELLS:
        raise InputError(
            f"Refining {mesh.nelements:,} cells {times} times would pass the limit of "
            f"{limits.CELLS:,} cells, as each time multiplies them by {2**shape.dim}. "
            "Refine fewer times."
        )
    if times != int(times):
        raise InputError(f"A mesh is refined a whole number of times, not {times!r}.")
    for _ in range(int(times)):
        mesh = _refine_once(prime(mesh))
    return mesh


@cache
def children(shape: Shape) -> Array:
    """The children's vertices among the parent's quadratic nodes: `(ways, children, vertices)`."""
    corners = shape.places(1)
    if shape not in _SIMPLEX_CHILDREN:
        return shape.nodes_at((corners[:, None] + corners) // 2)[None]
    pairs = np.array(
        [
            [[int(vertex) for vertex in pair] for pair in child.split()]
            for child in _SIMPLEX_CHILDREN[shape].split(",")
        ]
    )
    ways = np.array(_DIAGONALS if shape is TETRAHEDRON else [range(shape.corners)])
    return shape.nodes_at(corners[ways[:, pairs]].sum(axis=-2) // 2)


@cache
def facet_children(shape: Shape) -> Array:
    """Likewise for the parts of each facet: `(facets, parts, vertices)`."""
    faces = children(shape)[0][:, shape.facets].reshape(-1, shape.facets.shape[1])
    weights = shape.tabulate(1, shape.places(2) / 2)[0]
    return np.array(
        [faces[(weights[:, facet].sum(axis=1) == 1)[faces].all(axis=1)] for facet in shape.facets]
    )


def _refine_once(mesh: Any) -> Any:
    shape, order = shape_of(mesh)
    points, nodes = quadratic_nodes(mesh)
    count, table = mesh.nelements, children(shape)
    way = _shortest_diagonals(points, nodes) if shape is TETRAHEDRON else np.zeros(count, int)
    t = np.empty((shape.corners, count, 2**shape.dim), dtype=np.int32)
    for i, local in enumerate(table):
        t[:, way == i] = nodes[:, way == i][local.T].transpose(0, 2, 1)
    t = t.reshape(shape.corners, -1)
    if order == 1:
        fine = make_mesh(shape, points, t)
    else:
        fine = prime(shape.meshes[1](points, t))
        fine.doflocs = _curved_nodes(mesh, fine, way)

    boundaries, subdomains = groups_of(mesh)
    fine._subdomains = {
        name: np.arange(fine.nelements, dtype=np.int32).reshape(count, -1)[cells].ravel()
        for name, cells in subdomains.items()
    }
    fine._boundaries = {}
    for name, facets in boundaries.items():
        cells = mesh.f2t[0, facets]
        sides = (mesh.t2f[:, cells] == facets).argmax(axis=0)
        parts = nodes[facet_children(shape)[sides], cells[:, None, None]]
        # Only the children of those cells need be searched.
        near = fine.t2f.reshape(len(fine.t2f), count, -1)[:, cells].ravel()
        found = find_columns(fine.facets[:, near], parts.reshape(-1, parts.shape[-1]).T)
        fine._boundaries[name] = np.sort(near[found])
    fine.node_sets = {name: fine._boundaries.pop(name) for name in node_sets_of(mesh)}
    return fine


def _shortest_diagonals(points: Array, nodes: Array) -> Array:
    """Cutting along the shortest diagonal keeps tetrahedra from flattening under repetition."""
    lengths = np.array(
        [
            np.linalg.norm(points[:, nodes[way[4, 1]]] - points[:, nodes[way[4, 3]]], axis=0)
            for way in children(TETRAHEDRON)
        ]
    )
    lengths[0] *= 0.99  # In a box two diagonals tie, and rounding must not choose.
    return lengths.argmin(axis=0)


def _curved_nodes(mesh: Any, fine: Any, way: Array) -> Array:
    """The nodes of the children, placed by the map of their parent."""
    shape, _ = shape_of(mesh)
    numbers = fine.dofs.element_dofs.T.reshape(mesh.nelements, -1)
    straight = shape.tabulate(1, shape.places(2) / 2)[0]
    points = np.zeros((fine.dofs.N, shape.dim))
    for i, local in enumerate(children(shape)):
        inside = (straight @ shape.places(2)[local] / 2).reshape(-1, shape.dim)
        weights = shape.tabulate(2, inside)[0]
        parents = np.flatnonzero(way == i)
        for batch in batches(len(parents), 1 << 13):
            cells = parents[batch]
            origins = mesh.doflocs.T[mesh.t[0, cells], None]
            points[numbers[cells]] = origins + weights @ local_nodes(mesh, cells)
    points[: mesh.doflocs.shape[1]] = mesh.doflocs.T
    return np.ascontiguousarray(points.T)
