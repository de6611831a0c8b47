"""Medit's .mesh, and through meshio its binary form .meshb. A reference number is a group."""

import contextlib
import io
import re
from pathlib import Path

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import KINDS, Block, Contents, unsupported
from fracfem.space.meshfiles.gmsh import HEX27
from fracfem.space.meshfiles.scan import Numbers, decode, floats, load, whole

_TYPES = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quadrilateral", 4),
    "quadrangles": ("quadrilateral", 4),
    "quadrilateralsq2": ("quadrilateral", 9),
    "tetrahedra": ("tetrahedron", 4),
    "tetrahedrap2": ("tetrahedron", 10),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
}
_OTHER_CELLS = re.compile(r"prisms|pentahedra|pyramids|(\w+[pq][2-9])$")
_MESHIO = {
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prisms",
    "pyramid": "pyramids",
}


def read(path: Path) -> Contents:
    if path.suffix.lower() == ".meshb":
        return _read_binary(path)
    data = load(path)
    if data.lstrip().startswith(b"MFEM"):
        raise InputError("This is MFEM's own format, not Medit's. Save the mesh as VTK from MFEM.")
    _, *parts = re.split(rb"(?<!\S)([A-Za-z]\w*)", re.sub(rb'#.*|"[^"\n]*"', b"", data))
    sections = [
        (decode(word).lower(), body) for word, body in zip(parts[::2], parts[1::2], strict=True)
    ]
    named = dict(sections)
    dim, stream = Numbers(named["dimension"]).one(), Numbers(named["vertices"])
    points = stream.take(stream.one() * (dim + 1)).reshape(-1, dim + 1)[:, :dim]
    stream.finish()
    blocks = []
    for word, body in sections:
        if word in _TYPES:
            blocks.append(_block(word, whole(floats(body))))
        elif _OTHER_CELLS.match(word) and Numbers(body).one():
            raise unsupported(f"Medit's {word}")
    contents = Contents(points, blocks).without_blank()
    # Some writers leave End out; then nothing else may look unfinished.
    if "end" not in named and (contents.dim < dim or not data[-1:].isspace()):
        raise ValueError("its last word, End, is missing")
    return contents


def _block(word: str, values: Array) -> Block:
    (kind, size), count = _TYPES[word], int(values[0])
    # Gmsh writes quadratic quadrilaterals and hexahedra under the plain keyword, in its order.
    for nodes in KINDS[kind][1] if kind in ("quadrilateral", "hexahedron") else [size]:
        if count * (nodes + 1) == len(values) - 1 and nodes >= size:
            rows = values[1:].reshape(count, nodes + 1)
            local = HEX27[:nodes] if kind == "hexahedron" else range(nodes)
            return Block(kind, rows[:, local] - 1).tag(rows[:, -1])
    raise ValueError(f"{count} {word} are announced, and another number is there")


def _read_binary(path: Path) -> Contents:
    import meshio
    from meshio.medit._medit import read_binary_buffer

    # meshio prints where it skips a section or meets an early end.
    with path.open("rb") as file, contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            mesh = read_binary_buffer(file)
        except (meshio.ReadError, AttributeError) as error:
            raise ValueError(str(error)) from error
        except MemoryError as error:  # meshio reserves room for a count before it reads
            raise ValueError("it announces more data than memory holds") from error
    if "End-of-file" in printed.getvalue():
        raise ValueError("its last word, End, is missing")
    if cells := re.search(r"Gmf(\w+[PQ][2-9])\b", printed.getvalue()):
        raise InputError(f"{cells[1]} are not read from .meshb. Save the mesh as .mesh or .msh.")
    blocks = [
        Block(_MESHIO.get(cells.type, cells.type), whole(cells.data)).tag(whole(tags))
        for cells, tags in zip(mesh.cells, mesh.cell_data["medit:ref"], strict=True)
    ]
    return Contents(mesh.points, blocks).without_blank()
