"""The points of a file: joining those that coincide, and dropping the axes that a mesh lacks."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Block
from fracfem.space.shapes import SHAPES

_EPS = np.finfo(float).eps


def twins(points: Array, cells: list[Block], notes: list[str]) -> Array:
    """For each point, the vertex that stands for all vertices at its place.

    Vertices coincide if they are a million times closer than the shortest edge at either.
    """
    shortest = np.full(len(points), np.inf)
    for block in cells:
        refdom = SHAPES[block.kind].elements[0].refdom
        corners = block.corners[:, np.argsort(SHAPES[block.kind].vtk_order(1))]
        for a, b in [[0, 1]] if block.dim == 1 else refdom.edges or refdom.facets:
            lengths = np.linalg.norm(points[corners[:, a]] - points[corners[:, b]], axis=1)
            for end in (a, b):
                np.minimum.at(shortest, corners[:, end], lengths)
    vertices = np.flatnonzero(np.isfinite(shortest))
    # Exact copies first: a k-d tree cannot divide them.
    places, first, copy_of = np.unique(
        points[vertices], axis=0, return_index=True, return_inverse=True
    )
    reach = np.full(len(places), np.inf)
    np.minimum.at(reach, copy_of.ravel(), 1e-6 * shortest[vertices])
    tree = KDTree(places)
    close = np.flatnonzero(tree.query(places, k=2)[0][:, 1] <= reach)
    distances, others = tree.query(places[close], k=32)
    rows, columns = np.nonzero(distances <= reach[close, None])
    a, b = close[rows], others[rows, columns]
    mutual = distances[rows, columns] <= reach[b]
    links = coo_array((np.ones(mutual.sum()), (a[mutual], b[mutual])), shape=(len(places),) * 2)
    count, cluster = connected_components(links, directed=False)
    leaders = np.empty(count, dtype=int)
    leaders[cluster] = vertices[first]
    same = np.arange(len(points))
    same[vertices] = leaders[cluster[copy_of.ravel()]]
    if count < len(vertices):
        notes.append(
            f"{len(vertices) - count} node(s) lay on top of others and were joined to them, so "
            "that the cells there are connected. Merge them in the mesher (Coherence in Gmsh) to "
            "silence this, or use read_mesh(path, merge=False) if they are the sides of a crack."
        )
    return same


def flatten(points: Array, cells: list[Block]) -> Array:
    """Coordinates within the line or plane of the cells. Lengths are kept."""
    dim = cells[0].dim
    if dim == 3:
        return points
    used = np.zeros(len(points), dtype=bool)
    for block in cells:
        used[block.nodes] = True
    cloud = points[used]
    extents, rounding = np.ptp(cloud, axis=0), 16 * _EPS * np.abs(cloud).max(axis=0)
    widest = np.argsort(-np.where(extents > rounding, extents, 0), kind="stable")
    kept, dropped = widest[:dim], widest[dim:]
    if (extents[dropped] <= 1e-6 * extents[kept].min() + rounding[dropped]).all():
        return points[:, np.sort(kept)]

    cloud = cloud - cloud.mean(axis=0)
    axes = np.linalg.svd(np.vstack([cloud, np.zeros(3)]), full_matrices=False)[2]
    spans = np.ptp(cloud @ axes.T, axis=0)
    # Loose enough for the six digits that some formats keep; lengths err by the square of it.
    if spans[dim:].max() > 1e-4 * spans[:dim].min() + rounding.max():
        what, lost = [("bent curve", "surface"), ("curved surface", "volume")][dim - 1]
        raise InputError(
            f"The mesh is a {what} with no {lost} cells, and fracfem solves on straight, flat or "
            f"solid domains only. Mesh the {lost} too. Gmsh saves only what is in physical "
            f"groups, if there are any, so add a Physical {lost.title()}."
        )
    # The file's own axes, projected and made orthonormal, in the order x, y, z.
    shadows, frame = axes[:dim].T @ axes[:dim], np.zeros((0, 3))
    for shadow in shadows:
        shadow = shadow - frame.T @ (frame @ shadow)
        if len(frame) < dim and np.linalg.norm(shadow) > 0.01:
            frame = np.vstack([frame, shadow / np.linalg.norm(shadow)])
    return points @ frame.T
