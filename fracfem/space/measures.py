"""Lengths, areas and volumes of a mesh and of its groups."""

from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.space.geometry import batches, determinants, groups_of, jacobians, node_sets_of
from fracfem.space.shapes import shape_of
from fracfem.space.topology import prime


def describe(mesh: Any) -> dict[str, Any]:
    """What a mesh holds, in plain numbers, lists and strings.

    `bounding_box` has a [low, high] per axis. `boundaries`, `node_sets` and `subdomains` map
    names to measures, where a point has measure 1; `boundary_facets` and `subdomain_cells` map
    them to counts. `unnamed_boundary` is the measure of the outer boundary that is in no
    group, and `interior_boundaries` lists the groups that have facets inside the domain.
    """
    shape, order = shape_of(mesh)
    boundaries, subdomains = groups_of(prime(mesh))
    volumes, outer = cell_measures(mesh), mesh.boundary_facets()
    named = np.concatenate([outer[:0], *boundaries.values()])
    areas = np.zeros(mesh.nfacets)
    wanted = np.union1d(outer, named)
    areas[wanted] = facet_measures(mesh, wanted)
    sizes = {name: float(areas[a].sum()) for name, a in boundaries.items()}
    node_sets = node_sets_of(mesh)
    return {
        "dimension": shape.dim,
        "cell_type": shape.name,
        "order": order,
        "cells": int(mesh.nelements),
        "vertices": int(mesh.nvertices),
        "nodes": mesh.doflocs.shape[1],
        "bounding_box": [[float(x.min()), float(x.max())] for x in mesh.doflocs],
        "measure": float(volumes.sum()),
        "boundary_measure": float(areas[outer].sum()),
        "unnamed_boundary": float(areas[np.setdiff1d(outer, named)].sum()),
        "boundaries": {name: size for name, size in sizes.items() if name not in node_sets},
        "node_sets": {name: sizes[name] for name in node_sets},
        "subdomains": {name: float(volumes[a].sum()) for name, a in subdomains.items()},
        "boundary_facets": {name: len(a) for name, a in boundaries.items()},
        "subdomain_cells": {name: len(a) for name, a in subdomains.items()},
        "interior_boundaries": [name for name, a in boundaries.items() if any(mesh.f2t[1, a] >= 0)],
    }


def cell_measures(mesh: Any) -> Array:
    """The measure of each cell, by a rule that is exact for its Jacobian."""
    shape, order = shape_of(mesh)
    affine = shape.simplex and order == 1
    points, weights = gauss(shape.dim, 1 if affine else order + 1, shape.simplex)
    return np.concatenate(
        [
            np.abs(determinants(jacobians(mesh, batch, points))) @ weights
            for batch in batches(mesh.nelements, (1 << 16) // len(points))
        ]
    )


def facet_measures(mesh: Any, facets: Array) -> Array:
    shape, order = shape_of(mesh)
    measures = np.ones(len(facets))
    if shape.dim == 1:
        return measures
    # The element of area is a square root, so curved facets need a generous rule.
    flat = order == 1 and (shape.simplex or shape.dim == 2)
    points, weights = gauss(shape.dim - 1, 1 if flat else 4 * order, shape.simplex)
    cells = mesh.f2t[0, facets]
    for side in range(len(shape.facets)):
        origin, edges = shape.on_facet(side)
        chosen = np.flatnonzero(mesh.t2f[side, cells] == facets)
        for batch in batches(len(chosen), (1 << 16) // len(points)):
            tangents = jacobians(mesh, cells[chosen[batch]], origin + points @ edges) @ edges.T
            normal = tangents[..., 0]
            if shape.dim == 3:
                normal = np.cross(normal, tangents[..., 1])
            measures[chosen[batch]] = np.hypot.reduce(normal, axis=-1) @ weights
    return measures


def gauss(dim: int, count: int, simplex: bool) -> tuple[Array, Array]:
    """Gauss points `(n, dim)` and weights on the unit cube, or collapsed onto the simplex."""
    if simplex and count == 1:
        return np.full((1, dim), 1 / (dim + 1)), np.array([1 / np.prod(range(1, dim + 1))])
    x, w = np.polynomial.legendre.leggauss(count)
    index = np.indices((count,) * dim).reshape(dim, -1).T
    points, weights = (x[index] + 1) / 2, (w[index] / 2).prod(axis=1)
    for axis in range(1, dim if simplex else 0):
        room = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= room
        weights *= room
    return points, weights
