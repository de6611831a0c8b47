"""Gmsh's .msh, versions 2.2 and 4.1, as text or binary.

A group is known by its dimension and its tag, and an entity may be in any number of them.
"""

import re
from pathlib import Path

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import KINDS, Block, Contents, gather, unsupported
from fracfem.space.meshfiles.scan import Labels, Numbers, decode, floats, load, records, whole

HEX27 = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
# For each element type, its kind and which of Gmsh's nodes each of VTK's is.
_TYPES = {
    15: ("point", [0]),
    1: ("line", [0, 1]),
    8: ("line", [0, 1, 2]),
    2: ("triangle", [0, 1, 2]),
    9: ("triangle", [*range(6)]),
    3: ("quadrilateral", [*range(4)]),
    16: ("quadrilateral", [*range(8)]),
    10: ("quadrilateral", [*range(9)]),
    4: ("tetrahedron", [*range(4)]),
    11: ("tetrahedron", [*range(8), 9, 8]),
    5: ("hexahedron", [*range(8)]),
    17: ("hexahedron", HEX27[:20]),
    12: ("hexahedron", HEX27),
}
_REFUSED = dict.fromkeys((6, 13, 18), "prisms") | dict.fromkeys((7, 14, 19), "pyramids")
_ENTITY = ("Point", "Curve", "Surface", "Volume")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")

Sections = dict[str, list[bytes]]


def read(path: Path) -> Contents:
    sections = _sections(load(path))
    header, _, one = sections["MeshFormat"][0].partition(b"\n")
    version, binary, size = header.split()
    order = None if binary == b"0" else {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}[one[:4]]
    if not (2 <= float(version) < 3 or float(version) == 4.1) or "ParametricNodes" in sections:
        raise InputError(
            f"This variant of Gmsh's format {decode(version)} is not read. "
            "Open the file in Gmsh and save it as version 4.1."
        )
    if "Elements" not in sections:
        raise InputError(
            "The file has no $Elements: it is cut short, or was saved before meshing. "
            "Generate the mesh and save it again."
        )
    if float(version) < 3:
        contents, model_dim = _version_2(sections, order).without_blank(always=True), None
    else:
        contents, model_dim = _version_4(sections, order, {b"4": "i4", b"8": "i8"}[size])
    contents.blocks = gather(contents.blocks)
    _name_groups(contents, b"\n".join(sections.get("PhysicalNames", [])))
    _note_lost_cells(contents, model_dim)
    return contents


def _sections(data: bytes) -> Sections:
    sections: Sections = {}
    position = 0
    while opening := _OPENING.search(data, position):
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise ValueError(f"${decode(opening[1])} has no end")
        sections.setdefault(decode(opening[1]), []).append(data[opening.end() : end])
        position = end + 4
    if "MeshFormat" not in sections:
        raise ValueError("it has no $MeshFormat; of .msh files, only Gmsh's 2.2 and 4.1 are read")
    return sections


def _type(number: int) -> tuple[str, list[int]]:
    if number not in _TYPES:
        raise unsupported(_REFUSED.get(number, f"cells of Gmsh's type {number} (order above 2?)"))
    return _TYPES[number]


def _version_2(sections: Sections, order: str | None) -> Contents:
    count, _, body = sections["Nodes"][0].partition(b"\n")
    if order:
        if not 0 <= 28 * int(count) <= len(body):
            raise ValueError(f"{int(count)} nodes are announced, and fewer are there")
        nodes = np.frombuffer(body, [("label", order + "i4"), ("x", order + "f8", 3)], int(count))
        labels, points = Labels(nodes["label"]), nodes["x"]
    else:
        table = floats(body)
        if len(table) != 4 * int(count):
            raise ValueError(f"{int(count)} nodes are announced, and {len(table) // 4} are there")
        labels, points = Labels(table[::4]), table.reshape(-1, 4)[:, 1:]

    def text_layout(head: Array) -> tuple[int, list[int]]:  # number, type, count of tags
        return 3 + int(head[2]) + len(_type(int(head[1]))[1]), [1, 2]

    def binary_layout(head: Array) -> tuple[int, list[int]]:  # type, cells, count of tags
        return 3 + int(head[1]) * (1 + int(head[2]) + len(_type(int(head[0]))[1])), [0, 1, 2]

    count, _, body = sections["Elements"][0].partition(b"\n")
    values = np.frombuffer(body, order + "i4", len(body) // 4) if order else floats(body)
    blocks = []
    for run in records(whole(values), binary_layout if order else text_layout):
        (kind, local), tags = _type(int(run[0, 0 if order else 1])), int(run[0, 2])
        rows = run[:, 3:].reshape(-1, 1 + tags + len(local))[:, 1:] if order else run[:, 3:]
        block = Block(kind, labels(rows[:, tags:][:, local]))
        blocks.append(block.tag(np.abs(rows[:, 0])) if tags else block)
    if sum(len(block.nodes) for block in blocks) != int(count):
        raise ValueError(f"{int(count)} elements are announced, and another number is there")
    return Contents(points, blocks)


def _version_4(sections: Sections, order: str | None, size: str) -> tuple[Contents, int]:
    physical: dict[tuple[int, int], list[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in sections.get(name, []):
            physical |= _entities(Numbers(body, order), size, partitioned=name != "Entities")

    tags, points = [np.zeros(0, dtype=int)], [np.zeros((0, 3))]
    for stream in (Numbers(body, order) for body in sections["Nodes"]):
        for _ in range(stream.take(4, size)[0]):
            dim, _, parametric = stream.take(3, "i4").tolist()
            count, width = stream.one(size), 3 + dim * bool(parametric)
            tags.append(stream.take(count, size))
            points.append(stream.take(count * width).reshape(count, width)[:, :3])
        stream.finish()
    labels = Labels(np.concatenate(tags))

    blocks = []
    for stream in (Numbers(body, order) for body in sections["Elements"]):
        for _ in range(stream.take(4, size)[0]):
            dim, entity, number = stream.take(3, "i4").tolist()
            count, (kind, local) = stream.one(size), _type(number)
            if dim != KINDS[kind][0]:
                raise ValueError(f"an entity of dimension {dim} holds {kind} cells")
            rows = stream.take(count * (1 + len(local)), size).reshape(count, 1 + len(local))
            # A minus sign only reverses the entity within its group.
            groups = {str(abs(tag)): np.arange(count) for tag in physical.get((dim, entity), [])}
            blocks.append(Block(kind, labels(rows[:, 1:][:, local]), groups))
        stream.finish()
    return Contents(np.vstack(points), blocks), max((dim for dim, _ in physical), default=0)


def _entities(stream: Numbers, size: str, *, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each (dimension, entity)."""
    if partitioned:
        stream.one(size)
        stream.take(2 * stream.one(size), "i4")
    physical = {}
    for dim, count in enumerate(stream.take(4, size)):
        for _ in range(count):
            entity, parent_dim = stream.one(), dim
            if partitioned:
                parent_dim = int(stream.take(2, "i4")[0])
                stream.take(stream.one(size), "i4")
            stream.take(6 if dim else 3)
            tags = stream.take(stream.one(size), "i4").tolist()
            # A cut between partitions repeats the tags of the region that it runs through.
            physical[dim, entity] = tags if parent_dim == dim else []
            if dim:
                stream.take(stream.one(size), "i4")
    return physical


def _name_groups(contents: Contents, section: bytes) -> None:
    names = {
        (int(dim), str(abs(int(tag)))): decode(name)
        for dim, tag, name in re.findall(rb'(?m)^[ \t]*(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', section)
    }
    filled = set()
    for block in contents.blocks:
        numbered, block.groups = block.groups, {}
        for tag, rows in numbered.items():
            block.join(names.get((block.dim, tag)) or tag, rows)
            filled.add((block.dim, tag))
    least = contents.dim - 1
    empty = [repr(name) for key, name in names.items() if key not in filled and key[0] >= least]
    if empty:
        contents.notes.append(
            f"The group(s) {', '.join(empty)} are named but empty, and cannot be used. Format 2.2 "
            "empties all groups when Mesh.SaveAll is set: save without it, or in format 4.1."
        )


def _note_lost_cells(contents: Contents, model_dim: int | None) -> None:
    """Given physical groups, Gmsh saves nothing else, and a boundary can look like a mesh."""
    dim = contents.dim
    if model_dim is None:  # version 2 does not say what the model had
        named = {block.dim for block in contents.blocks if block.groups}
        suspect = dim == 1 and named == {1}
    else:
        suspect = dim < model_dim
    if suspect:
        entity = _ENTITY[dim + 1]
        contents.notes.append(
            f"The mesh is {dim}D, but the model may have lost its {entity.lower()} cells: Gmsh "
            f"saves only what is in physical groups. If the domain is a {entity.lower()}, add a "
            f"Physical {entity} and mesh it again in {dim + 1}D."
        )
