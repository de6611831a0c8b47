"""XDMF: the first grid with its points, and any further grids that tag cells or facets of it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Block, Contents, unsupported
from fracfem.space.meshfiles.scan import Numbers, floats, hdf5_array, open_hdf5, records, whole
from fracfem.space.meshfiles.tagged import is_tag_array, with_tags

# The number of each type in a mixed list: its kind, its count of nodes and its names.
_TYPES = {
    1: ("point", 1, "polyvertex"),
    2: ("line", 2, "polyline"),
    34: ("line", 3, "edge_3"),
    4: ("triangle", 3, "triangle"),
    36: ("triangle", 6, "triangle_6 tri_6"),
    5: ("quadrilateral", 4, "quadrilateral"),
    37: ("quadrilateral", 8, "quadrilateral_8 quad_8"),
    35: ("quadrilateral", 9, "quadrilateral_9 quad_9"),
    6: ("tetrahedron", 4, "tetrahedron"),
    38: ("tetrahedron", 10, "tetrahedron_10 tet_10"),
    9: ("hexahedron", 8, "hexahedron"),
    48: ("hexahedron", 20, "hexahedron_20 hex_20"),
    50: ("hexahedron", 27, "hexahedron_27 hex_27"),
    7: ("pyramids", 5, "pyramid"),
    8: ("prisms", 6, "wedge"),
}
_NAMED = {name: number for number, (_, _, names) in _TYPES.items() for name in names.split()}


def read(path: Path) -> Contents:
    root = ElementTree.fromstring(path.read_bytes())
    contents: Contents | None = None
    starts: dict[str, int] = {}  # where the points of each geometry begin
    for grid in _grids(root.findall("Domain/Grid")):
        geometry, topology = grid.find("Geometry"), grid.find("Topology")
        if topology is None:
            continue
        contents = contents or Contents(np.zeros((0, 3)), [])
        source = "" if geometry is None else "".join(geometry.itertext()).strip()
        if geometry is not None and len(geometry) and source not in starts:
            starts[source] = len(contents.points)
            contents.points = np.vstack([contents.points, _points(geometry, root, path)])
        blocks = _blocks(topology, whole(_data(topology[0], root, path)), starts.get(source, 0))
        arrays = {
            e.get("Name", ""): _data(e[0], root, path)
            for e in grid.findall("Attribute[@Center='Cell']")
            if is_tag_array(e.get("Name", "")) or e.get("Name") == grid.get("Name")
        }
        # FEniCS gives tags a grid of their own, and both the name that the user chose.
        arrays = {name if is_tag_array(name) else "tags": a for name, a in arrays.items()}
        contents.blocks += with_tags(contents.points, blocks, arrays, _names(grid)).blocks
    if contents is None:
        raise ValueError("it has no grid with a Topology")
    return contents


def _grids(grids: list[Element]) -> Iterator[Element]:
    for grid in grids:
        yield grid
        inner = grid.findall("Grid")
        yield from _grids(inner[:1] if grid.get("CollectionType") == "Temporal" else inner)


def _points(geometry: Element, root: Element, path: Path) -> Array:
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    parts = [_data(item, root, path).ravel() for item in geometry.findall("DataItem")]
    dim = {"X": 1, "XY": 2, "XYZ": 3, "X_Y": 2, "X_Y_Z": 3}[kind]
    points = np.column_stack(parts) if "_" in kind else parts[0].reshape(-1, dim)
    return np.pad(points.astype(float), [(0, 0), (0, 3 - dim)])


def _blocks(topology: Element, values: Array, start: int) -> list[tuple[Block, Array]]:
    name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    start -= int(topology.get("BaseOffset", 0))
    if name != "mixed":
        if name not in _NAMED or (name == "polyline" and values.ndim == 2 and values.shape[1] > 2):
            raise unsupported(f"XDMF's topology {name!r}")
        kind, size, _ = _TYPES[_NAMED[name]]
        rows = values.reshape(-1, size)
        return [(Block(kind, rows + start), np.arange(len(rows)))]

    def layout(head: Array) -> tuple[int, list[int]]:
        number = int(head[0])
        if number not in _TYPES or (number <= 2 and head[1] != number):
            raise unsupported(f"cells of XDMF's type {number}")
        # Points and lines have their count of nodes after their type.
        return (2 + number, [0, 1]) if number <= 2 else (1 + _TYPES[number][1], [0])

    blocks, count = [], 0
    for run in records(values.ravel(), layout):
        kind, size, _ = _TYPES[int(run[0, 0])]
        blocks.append((Block(kind, run[:, -size:] + start), count + np.arange(len(run))))
        count += len(run)
    return blocks


def _names(grid: Element) -> dict[str, Array]:
    """meshio keeps the names of Gmsh's groups as XML within the XML."""
    texts = [e.text for e in grid.findall("Information") if e.text and "<map" in e.text]
    return {
        e.attrib["key"]: np.array([int(e.text or ""), int(e.attrib["dim"])])
        for text in texts
        for e in ElementTree.fromstring(text.strip()).iter("map")
    }


def _data(item: Element, root: Element, path: Path) -> Array:
    text = (item.text or "").strip()
    if reference := item.get("Reference"):
        target = re.sub("^/Xdmf/", "", text if reference == "XML" else reference)
        if not re.fullmatch(r"""\w+(\[(\d+|@\w+=["'][^"']*["'])\])?(/\w+(\[[^]]+\])?)*""", target):
            raise ValueError(f"the reference {target!r} cannot be followed")
        return _data(root.findall(target)[0], root, path)
    sizes = [int(size) for size in item.attrib["Dimensions"].split()]
    form = item.get("Format", "XML").upper()
    if form == "XML":
        return floats(text.encode()).reshape(sizes)
    name, _, inside = text.rpartition(":") if form == "HDF" else (text, "", "")
    if not (beside := path.parent / name).is_file():
        raise InputError(f"Its data are in {beside}, which is missing. Copy the two together.")
    if form == "HDF":
        with open_hdf5(beside) as file:
            return hdf5_array(file[inside]).reshape(sizes)
    number = (item.get("DataType") or item.get("NumberType") or "Float").lower()
    kind = {"float": "f", "int": "i", "uint": "u"}[number] + str(int(item.get("Precision", 4)))
    stream = Numbers(beside.read_bytes(), ">" if item.get("Endian") == "Big" else "<")
    stream.take(int(item.get("Seek", 0)), "u1")
    return stream.take(math.prod(sizes), kind).reshape(sizes)
