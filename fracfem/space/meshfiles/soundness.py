"""Faults of a mesh that would give wrong numbers without any other sign."""

from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.geometry import batches, cell_nodes, determinants, jacobians
from fracfem.space.locate import matches
from fracfem.space.shapes import shape_of


def check_cells(mesh: Any, notes: list[str]) -> None:
    """Refuse flat cells and crowded facets; note cells that are tangled or turned over."""
    shape, order = shape_of(mesh)
    centre = shape.places(1).mean(axis=0, keepdims=True) / 2
    samples = np.vstack([centre, 0.1 * centre + 0.45 * shape.places(order)])
    samples = centre if shape.simplex and order == 1 else samples
    volumes, least = np.empty(mesh.nelements), np.empty(mesh.nelements)
    for batch in batches(mesh.nelements, (1 << 16) // len(samples)):
        maps = jacobians(mesh, batch, samples)
        # In units of the cell's extent along each axis, so that a thin layer is not flat.
        dets = determinants(maps / np.maximum(np.abs(maps).max((1, 3), keepdims=True), 1e-300))
        volumes[batch], least[batch] = dets[:, 0], (dets * np.sign(dets[:, :1])).min(axis=1)
    flat = (np.abs(volumes) < 1e-14) | (np.diff(np.sort(mesh.t, axis=0), axis=0) == 0).any(axis=0)
    if flat.any():
        raise InputError(
            f"{_some(mesh, flat)} are flat or have a vertex twice. "
            "Mesh it again, or save it with more digits."
        )
    crowded = (np.bincount(mesh.t2f.ravel()) > 2)[mesh.t2f].any(axis=0)
    if crowded.any():
        raise InputError(
            f"{_some(mesh, crowded)} overlap: more than two share a side. Cut overlapping "
            "parts apart before meshing (BooleanFragments in Gmsh)."
        )
    tangled = least < 0
    if shape.simplex:
        tangled |= _turned_over(mesh, np.sign(volumes))
    if tangled.any():
        notes.append(
            f"{_some(mesh, tangled)} are tangled or folded over a neighbour, so results there "
            "will be wrong. Mesh it again more finely, or optimise the mesh."
        )


def check_contact(mesh: Any, notes: list[str]) -> None:
    """Note boundary facets that lie in or against another cell: hanging nodes, loose parts."""
    shape, order = shape_of(mesh)
    sides, cells = np.nonzero((mesh.f2t[1] == -1)[mesh.t2f])
    weights = shape.tabulate(order, shape.places(1)[shape.facets].mean(axis=1) / 2)[0][sides]
    nodes = cell_nodes(mesh)[:, cells].T
    centres = np.einsum("fn,fnd->fd", weights, mesh.doflocs.T[nodes])
    touching = np.zeros(mesh.nelements, dtype=bool)
    for which, holders, _, _ in matches(mesh, centres):
        touching[cells[which][holders != cells[which]]] = True
    if touching.any():
        notes.append(
            f"{_some(mesh, touching)} touch or overlap others without sharing their nodes. The "
            "contact counts as outer boundary, and nothing diffuses across it. Make the mesh "
            "conforming (BooleanFragments in Gmsh)."
        )


def _turned_over(mesh: Any, signs: Array) -> Array:
    """Simplices that lie on the same side of a facet as their neighbour."""
    shape, _ = shape_of(mesh)
    balance = np.zeros(mesh.nfacets)
    for facets, local in zip(mesh.t2f, shape.facets, strict=True):
        # The orientation of the cell, with the facet's vertices sorted and the apex last.
        apex = sum(range(shape.corners)) - local.sum()
        swaps = apex + sum(
            mesh.t[a] > mesh.t[b] for i, a in enumerate(local) for b in local[i + 1 :]
        )
        balance += np.bincount(facets, signs * (1 - 2 * (swaps % 2)), mesh.nfacets)
    return (np.abs(balance) == 2)[mesh.t2f].any(axis=0)


def _some(mesh: Any, cells: Array) -> str:
    place = ", ".join(f"{x:.6g}" for x in mesh.p[:, mesh.t[:, cells.argmax()]].mean(axis=1))
    return f"{cells.sum()} cell(s), the first near ({place}),"
