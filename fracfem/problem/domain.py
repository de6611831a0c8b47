"""What a Problem needs to know of its mesh: extent, named groups and points to try data on."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError, unknown
from fracfem.problem.tree import AXES
from fracfem.space.geometry import groups_of
from fracfem.space.shapes import shape_of

_NAMING = {
    "boundary": (
        'Use "*" for the whole boundary, or name its parts: in the mesh file, or with '
        "scikit-fem's mesh.with_defaults() or mesh.with_boundaries({name: test}). "
        "ff.refine keeps names."
    ),
    "subdomain": (
        "Name its regions: in the mesh file, or with scikit-fem's "
        "mesh.with_subdomains({name: test}). ff.refine keeps names."
    ),
}


class Domain:
    def __init__(self, mesh: Any) -> None:
        _check_kind(mesh)
        self.mesh, self.dim, self.cells = mesh, mesh.p.shape[0], mesh.t.shape[1]
        if not 0 < self.cells <= limits.CELLS:
            raise InputError(f"mesh: it has {self.cells} cells; 1 to {limits.CELLS} are supported.")
        low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError("mesh: its coordinates must be finite, and vary along every axis.")
        self.axes = AXES[: self.dim]
        self.box = {a: (float(low[i]), float(high[i])) for i, a in enumerate(self.axes)}

    def group(self, kind: str, key: Any, label: str) -> Array:
        """The cells of a "subdomain" or the facets of a "boundary", sorted."""
        groups = self.groups(kind)
        name = group_name(key, label)
        if not groups:
            raise InputError(
                f"{label}: Unknown {kind} {name!r}. The mesh names none. {_NAMING[kind]}"
            )
        if name not in groups:
            raise InputError(f"{label}: {unknown(kind, name, groups)}")
        if not len(groups[name]):
            raise InputError(
                f"{label}: the {kind} {name!r} is empty. Check how it was marked on the mesh."
            )
        return np.unique(groups[name])

    def groups(self, kind: str) -> dict[str, Array]:
        boundaries, subdomains = groups_of(self.mesh)
        return subdomains if kind == "subdomain" else boundaries

    def points_in(self, cells: Array, count: int = 5) -> tuple[Array, Array]:
        """Points (dim, m, 7) inside up to `count` of these cells, and those cells."""
        chosen = cells[np.linspace(0, len(cells) - 1, min(count, len(cells))).astype(int)]
        return self.spread(self.mesh.t[:, chosen]), chosen

    def spread(self, corners: Array, count: int = 7) -> Array:
        """Points between the vertices in each column. None is a centre, where data may blow up."""
        k = np.arange(1.0, len(corners) * count + 1).reshape(-1, count)
        weights = 0.2 + (k**2 * 0.6180339887) % 1
        return np.einsum("dcm,cq->dmq", self.mesh.p[:, corners], weights / weights.sum(axis=0))


def _check_kind(mesh: Any) -> None:
    cell = getattr(getattr(mesh, "elem", None), "refdom", None)
    if cell and not isinstance(mesh, type) and len(mesh.doflocs) != cell.dim():
        raise InputError(
            f"mesh: its cells are {cell.dim()}D but its points have {len(mesh.doflocs)} "
            "coordinates. Surfaces and curves in space are not supported."
        )
    try:
        shape_of(mesh)
    except InputError as error:
        raise InputError(f"mesh: {error}") from None


def group_name(key: Any, label: str) -> str:
    if isinstance(key, bool) or not isinstance(key, str | Integral):
        raise InputError(f"{label}: the key {key!r} is not a name. Give each name its own entry.")
    return str(key)


def by_name(given: Mapping[Any, Any], label: str) -> dict[str, Any]:
    named = {group_name(key, label): value for key, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{label}: a group is given both by number and by name. Keep one.")
    return named
