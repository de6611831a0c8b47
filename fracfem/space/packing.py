"""A mesh as plain arrays, for stored files.

    cell_type          "line", "triangle", "quadrilateral", "tetrahedron" or "hexahedron"
    points             (nodes, dim), the vertices first
    cells              (cells, nodes of a cell), in scikit-fem's local order
    boundary_names     one per boundary
    boundary_sizes     the number of facets of each
    boundary_facets    (facets, vertices of a facet), one boundary after the other
    subdomain_names, subdomain_sizes, subdomain_cells    likewise, with cell numbers

No facet number is stored, so the arrays do not depend on how scikit-fem counts facets.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.geometry import cell_nodes, groups_of, make_mesh
from fracfem.space.shapes import SHAPES, shape_of
from fracfem.space.topology import find_columns, prime


def pack(mesh: Any) -> dict[str, Array]:
    """The arrays from which `unpack` restores `mesh`, with its numbering and its groups."""
    shape, _ = shape_of(mesh)
    boundaries, subdomains = groups_of(prime(mesh))
    none = np.zeros(0, dtype=np.int32)
    return {
        "cell_type": np.array(shape.name),
        "points": mesh.doflocs.T.copy(),
        "cells": cell_nodes(mesh).T.copy(),
        "boundary_names": np.array(list(boundaries), dtype=str),
        "boundary_sizes": np.array([len(a) for a in boundaries.values()], dtype=np.int64),
        "boundary_facets": mesh.facets.T[np.concatenate([none, *boundaries.values()])],
        "subdomain_names": np.array(list(subdomains), dtype=str),
        "subdomain_sizes": np.array([len(a) for a in subdomains.values()], dtype=np.int64),
        "subdomain_cells": np.concatenate([none, *subdomains.values()]),
    }


def unpack(arrays: Mapping[str, Array]) -> Any:
    """The mesh that `pack` was given."""
    try:
        shape, points, cells = SHAPES[str(arrays["cell_type"])], arrays["points"], arrays["cells"]
        if points.shape[1:] != (shape.dim,) or not np.isfinite(points).all():
            raise ValueError("its points do not fit its cell type")
        if cells.shape[1:] not in [(len(shape.places(i + 1)),) for i in range(len(shape.meshes))]:
            raise ValueError("its cells do not fit its cell type")
        in_order = bool((cells[:, 1:] > cells[:, :-1]).all())
        mesh = make_mesh(shape, points.T, _indices(cells, len(points)).T, sort=in_order)
        facets = find_columns(mesh.facets, _indices(arrays["boundary_facets"], len(points)).T)
        mesh._boundaries = _split(arrays, "boundary", _indices(facets, mesh.nfacets))
        members = _indices(arrays["subdomain_cells"], len(cells))
        mesh._subdomains = _split(arrays, "subdomain", members)
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise InputError(
            f"The stored mesh is damaged ({error}). Use another copy of the file, or solve again."
        ) from error
    return mesh


def _indices(values: Array, count: int) -> Array:
    if values.dtype.kind not in "iu" or ((values < 0) | (values >= count)).any():
        raise ValueError("it refers to a node, facet or cell that it lacks")
    return values.astype(np.int32)


def _split(arrays: Mapping[str, Array], kind: str, members: Array) -> dict[str, Array]:
    names, sizes = arrays[f"{kind}_names"], arrays[f"{kind}_sizes"]
    if sizes.sum() != len(members) or (sizes < 0).any():
        raise ValueError(f"its {kind} sizes do not add up")
    return dict(zip(map(str, names), np.split(members, np.cumsum(sizes))[:-1], strict=True))
