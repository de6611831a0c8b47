"""Facets and edges by integer keys: scikit-fem's own numbering, many times faster.

scikit-fem numbers them with `np.unique` on columns, which compares records one by one. Packing
each sorted column into one integer gives the same order from one integer sort.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fracfem.arrays import Array


def prime(mesh: Any) -> Any:
    """Fill the facet tables of `mesh`, let it build its edges quickly if asked, and return it."""
    mesh.build_entities = entities
    if not all(hasattr(mesh, table) for table in ("_facets", "_t2f", "_f2t")):
        # Four vertices of a face stay in their order round it; all others are sorted.
        local = mesh.refdom.facets
        mesh._facets, mesh._t2f, first, last = _number(mesh.t, local, len(local[0]) < 4)
        mesh._f2t = np.stack([first, last]) % np.int32(mesh.nelements)
        mesh._f2t[1, first == last] = -1
    return mesh


def entities(t: Array, indices: Sequence[Sequence[int]] | None, sort: bool = True) -> tuple:
    """A drop-in for `skfem.Mesh.build_entities`."""
    return (None, None) if indices is None else _number(t, indices, sort)[:2]


def column_keys(columns: Array) -> Array:
    """One integer per column of vertex numbers, the same whatever their order in the column."""
    return _keys(_sorted_rows(list(columns)))


def find_columns(table: Array, wanted: Array) -> Array:
    """Where each column of `wanted` is in `table`, in any order of its vertices; -1 if nowhere."""
    if wanted.shape[1] == 0:
        return np.zeros(0, dtype=np.int32)
    # Only columns made of wanted vertices can match, and for a boundary those are few.
    used = np.zeros(max(table.max(), wanted.max()) + 1, dtype=bool)
    used[wanted] = True
    candidates = np.flatnonzero(used[table].all(axis=0))
    if len(candidates) == 0:
        return np.full(wanted.shape[1], -1, dtype=np.int32)
    keys = column_keys(np.hstack([table[:, candidates], wanted]))
    have, want = keys[: len(candidates)], keys[len(candidates) :]
    order = np.argsort(have)
    nearest = order[np.minimum(np.searchsorted(have[order], want), len(have) - 1)]
    return np.where(have[nearest] == want, candidates[nearest], -1).astype(np.int32)


def _number(t: Array, indices: Sequence[Sequence[int]], sort: bool) -> tuple[Array, ...]:
    """The distinct entities, their numbers per cell, and their first and last occurrence."""
    local = np.array(indices).T
    rows = _sorted_rows([t[corner].ravel() for corner in local])
    keys = _keys(rows)
    order = np.argsort(keys, kind="stable").astype(np.int32)
    keys = keys[order]
    opens = np.ones(len(keys) + 1, dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=opens[1:-1])
    del keys
    first, last = order[opens[:-1]], order[opens[1:]]
    numbers = np.empty(len(order), dtype=np.int32)
    numbers[order] = np.cumsum(opens[:-1], dtype=np.int32) - 1
    del order
    table = np.empty((len(local), len(first)), dtype=np.int32)
    for i, corner in enumerate(local):
        table[i] = (rows[i] if sort else t[corner].ravel())[first]
    return table, numbers.reshape(len(indices), -1), first, last


def _sorted_rows(rows: list[Array]) -> list[Array]:
    """Sort every column by exchanges of whole rows, which beats `np.sort` on a short axis."""
    for end in range(len(rows) - 1, 0, -1):
        for i in range(end):
            low = np.minimum(rows[i], rows[i + 1])
            rows[i + 1] = np.maximum(rows[i], rows[i + 1])
            rows[i] = low
    return rows


def _keys(rows: list[Array]) -> Array:
    base = int(rows[-1].max(initial=0)) + 1
    keys, bound = rows[0].astype(np.int64), base
    for row in rows[1:]:
        if bound * base >= 2**63:
            # Ranks keep the order and make room for another digit.
            distinct, keys = np.unique(keys, return_inverse=True)
            bound = len(distinct)
        keys *= base
        keys += row
        bound *= base
    return keys
