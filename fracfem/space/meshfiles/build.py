"""From the contents of a file to a scikit-fem mesh with its groups."""

from typing import Any

import numpy as np

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.geometry import make_mesh
from fracfem.space.meshfiles.contents import Block, Contents, gather
from fracfem.space.meshfiles.nodes import flatten, twins
from fracfem.space.meshfiles.soundness import check_cells, check_contact
from fracfem.space.meshfiles.unify import unify
from fracfem.space.shapes import SHAPES
from fracfem.space.topology import find_columns


def build(contents: Contents, *, merge: bool) -> Any:
    """The cells of the highest dimension are the mesh; those of the next are its boundaries."""
    dim, notes = contents.dim, contents.notes
    blocks = [block for block in gather(contents.blocks) if block.dim >= dim - 1]
    points = _checked_points(contents, blocks)
    cells = [block for block in blocks if block.dim == dim]
    if merge:
        same = twins(points, cells, notes)
        for block in blocks:
            block.nodes = same[block.nodes]
    else:
        same = np.arange(len(points))
    points, body = unify(flatten(points, cells), cells, notes)

    # Vertices first and then the other nodes; those of no cell drop out.
    rank = np.full(len(points), 2, dtype=np.int8)
    rank[body.nodes] = 1
    rank[body.corners] = 0
    order = np.argsort(rank, kind="stable")
    number = np.argsort(order)
    shape = SHAPES[body.kind]
    local = np.argsort(shape.vtk_order(1 if body.nodes.shape[1] == shape.corners else 2))
    mesh = make_mesh(shape, points[order[: (rank < 2).sum()]].T, number[body.nodes[:, local]].T)
    check_cells(mesh, notes)
    if merge:
        check_contact(mesh, notes)

    mesh._subdomains = _tidy(body.groups)
    boundaries = _boundaries(mesh, [block for block in blocks if block.dim < dim], number, notes)
    # In 1D a node is a facet. Elsewhere a node set stands for the outer facets that it covers.
    facets = np.arange(mesh.nfacets) if dim == 1 else mesh.boundary_facets()
    covered = {}
    for name, nodes in contents.node_sets.items():
        inside = np.zeros(len(points), dtype=bool)
        inside[number[same[nodes]]] = True
        # A set that repeats a group, or holds every node, says nothing of the boundary.
        if name not in boundaries | body.groups and not inside[: mesh.nvertices].all():
            covered[name] = facets[inside[mesh.facets[:, facets]].all(axis=0)]
    mesh._boundaries = _tidy(boundaries | covered if dim == 1 else boundaries)
    mesh.node_sets = _tidy({} if dim == 1 else covered)
    return mesh


def _checked_points(contents: Contents, blocks: list[Block]) -> Array:
    if contents.dim == 0:
        raise InputError("The file holds no cells. Generate the mesh before saving it.")
    if sum(len(block.nodes) for block in blocks if block.dim == contents.dim) > limits.CELLS:
        raise InputError(f"The mesh is past the limit of {limits.CELLS:,} cells. Coarsen it.")
    if contents.points.ndim != 2 or not 1 <= contents.points.shape[1] <= 3:
        raise ValueError("points must have one to three coordinates")
    points = np.zeros((len(contents.points), 3))
    points[:, : contents.points.shape[1]] = contents.points
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise ValueError("a cell uses a node that is not defined")
    if not (np.abs(points) < 1e100).all():
        raise ValueError("a coordinate is not a finite number")
    return points


def _boundaries(
    mesh: Any, blocks: list[Block], number: Array, notes: list[str]
) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for block in (block for block in blocks if block.groups):
        facets = np.full(len(block.nodes), -1)
        if block.corners.shape[1] == len(mesh.facets):
            facets = find_columns(mesh.facets, number[block.corners].T)
        for name, rows in block.groups.items():
            members = facets[rows][facets[rows] >= 0]
            if block.if_outer:
                members = members[mesh.f2t[1, members] < 0]
            elif len(members) < len(rows):
                notes.append(
                    f"{len(rows) - len(members)} of the {len(rows)} {block.kind} elements of the "
                    f"group {name!r} are not sides of any cell, and are left out. Embed the group "
                    "in the geometry, and check that every part of the domain was saved."
                )
            found[name] = np.concatenate([found.get(name, members[:0]), members])
    return found


def _tidy(groups: dict[str, Array]) -> dict[str, Array]:
    """Sorted by name, numbers by their value, without repeats and without empty groups."""
    names = sorted(groups, key=lambda name: (len(name) if name.isdigit() else np.inf, name))
    return {name: np.unique(groups[name]).astype(np.int32) for name in names if len(groups[name])}
