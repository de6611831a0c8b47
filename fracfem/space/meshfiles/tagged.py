"""Cells by VTK's type numbers, and groups from arrays of tags: common to VTK, VTU and XDMF."""

import re
from collections.abc import Mapping

import numpy as np

from fracfem.arrays import Array
from fracfem.space.meshfiles.contents import Block, Contents, rows_by_tag, unsupported
from fracfem.space.meshfiles.scan import whole

_KINDS = {
    number: kind
    for kind, numbers in {
        "point": (1,),
        "line": (3, 21, 68),
        "triangle": (5, 22, 69),
        "quadrilateral": (8, 9, 23, 28, 70),
        "tetrahedron": (10, 24, 71),
        "hexahedron": (11, 12, 25, 29),
        "prisms": (13, 26, 32, 73),
        "pyramids": (14, 27, 74),
        "polyhedra": (42,),
    }.items()
    for number in numbers
}
_PIXEL, _VOXEL, _POLYLINE, _POLYGON, _LAGRANGE_HEXAHEDRON = 8, 11, 4, 7, 72

# What writers call the array of cell tags, in lower case and letters only, the likeliest first.
_TAGS = [
    *("subdomain", "gmshphysical", "cellentityids", "material", "attribute", "meditref"),
    *("netgenindex", "nastranref", "celltags", "facettags", "meshtags", "nametoread", "matid"),
    *("materialid", "materialids", "materials", "subdomains", "region", "regions", "regionid"),
    *("blockid", "elementblockids", "objectid", "marker", "markers", "tag", "tags"),
]


def from_vtk(types: Array, offsets: Array, nodes: Array) -> list[tuple[Block, Array]]:
    """Blocks, each with the numbers of its cells. `offsets` starts at 0 and ends with the last."""
    sizes = np.diff(offsets)
    if len(sizes) != len(types) or (sizes < 0).any() or offsets[0] or offsets[-1] != len(nodes):
        raise ValueError("the cell types, offsets and connectivity do not agree")
    blocks = []
    for number, alike in rows_by_tag(types).items():
        for size, some in rows_by_tag(sizes[alike]).items():
            if number in (0, 2):  # empty cells, and clouds of points
                continue
            rows = nodes[offsets[alike[some], None] + np.arange(size)]
            if number in (_PIXEL, _VOXEL):
                rows = rows[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
            blocks.append((Block(_kind(number, size), rows), alike[some]))
    return blocks


def _kind(number: int, size: int) -> str:
    special = {
        (_POLYLINE, 2): "line",
        (_POLYGON, 3): "triangle",
        (_POLYGON, 4): "quadrilateral",
        (_LAGRANGE_HEXAHEDRON, 8): "hexahedron",
    }
    kind = special.get((number, size)) or _KINDS.get(number)
    if kind is None:
        raise unsupported(f"cells of VTK's type {number} with {size} nodes")
    return kind


def is_tag_array(name: str) -> bool:
    return _plain(name) in _TAGS or name.startswith(("subdomain:", "skfem:s:"))


def with_tags(
    points: Array,
    blocks: list[tuple[Block, Array]],
    arrays: Mapping[str, Array],
    fields: Mapping[str, Array],
) -> Contents:
    """Group the cells by the likeliest of the cell `arrays`; `fields` may name the tags."""
    contents = Contents(points, [block for block, _ in blocks])
    arrays = {name: values.ravel() for name, values in arrays.items() if values.size}
    known = [n for n, a in arrays.items() if _plain(n) in _TAGS and (a == np.rint(a)).all()]
    if known:
        chosen = min(known, key=lambda name: _TAGS.index(_plain(name)))
        tags = whole(arrays[chosen])
        for block, cells in blocks:
            block.tag(np.maximum(tags[cells], 0), _names(fields, block.dim))
        blank = _plain(chosen) in _TAGS[:3] or tags.min(initial=0) < 0
        contents.without_blank(always=blank)
    for name, members in arrays.items():
        if name.startswith(("subdomain:", "skfem:s:")):
            for block, cells in blocks:
                block.join(
                    re.sub("^(subdomain|skfem:s):", "", name), np.flatnonzero(members[cells])
                )
    return contents


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def _names(fields: Mapping[str, Array], dim: int) -> dict[int, str]:
    """Ours are "subdomain:name" with an id; meshio's are a name with a tag and a dimension."""
    names = {}
    for name, values in fields.items():
        ours = name.startswith("subdomain:") and values.size == 1
        if ours or (values.size == 2 and values.dtype.kind in "iu" and values.flat[1] == dim):
            names[int(values.flat[0])] = name.removeprefix("subdomain:")
    return names
