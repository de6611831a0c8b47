"""Netgen's .vol and .vol.gz, with the names of materials and boundaries."""

import gzip
import re
from pathlib import Path

import numpy as np

from fracfem.space.meshfiles.contents import Block, Contents, unsupported
from fracfem.space.meshfiles.scan import decode, floats, load, whole

# By dimension and count of nodes: the kind, and which of Netgen's nodes each of VTK's is.
_TYPES = {
    (0, 1): ("point", [0]),
    (1, 2): ("line", [0, 1]),
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle", [0, 1, 2, 5, 3, 4]),
    (2, 4): ("quadrilateral", [0, 1, 2, 3]),
    (2, 8): ("quadrilateral", [0, 1, 2, 3, 4, 7, 5, 6]),
    (3, 4): ("tetrahedron", [0, 1, 2, 3]),
    (3, 10): ("tetrahedron", [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]),
    (3, 8): ("hexahedron", [*range(8)]),
    (3, 20): ("hexahedron", [*range(8), 8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19]),
}
_REFUSED = {5: "pyramids", 13: "pyramids", 6: "prisms", 12: "prisms", 15: "prisms"}
_LARGEST = 1 << 32  # bytes of text that a .vol.gz may unpack to


def read(path: Path) -> Contents:
    sections = _sections(path)
    dim = int(sections.get("dimension", [b"3"])[0])
    lines = _counted(sections, "points")
    points = floats(b"\n".join(lines)).reshape(len(lines), -1)
    names = {
        dim - codim: {
            int(line.split()[0]): decode(b"".join(line.split(None, 1)[1:]).strip())
            for line in (_counted(sections, section) if section in sections else [])
        }
        for codim, section in enumerate(("materials", "bcnames"))
    }
    cells: dict[tuple[int, int], list[list[int]]] = {}
    for section in sections:
        if re.fullmatch("(point|surface|volume)elements(gi|uv)?|edgesegments(gi[23]?)?", section):
            for line in _counted(sections, section):
                cell_dim, tag, nodes = _cell(section, line.split())
                cells.setdefault((cell_dim, len(nodes)), []).append([tag, *map(int, nodes)])
    if "edgedescriptors" in sections:  # newer files name their edges here
        described = (line.split(None, 8)[8:] for line in _counted(sections, "edgedescriptors"))
        named = {i: decode(name[0].strip()) for i, name in enumerate(described, 1) if name}
        names[1] = names.get(1, {}) | {i: n for i, n in named.items() if n != "default"}
    blocks = []
    for key, rows in cells.items():
        if key not in _TYPES:
            raise unsupported(_REFUSED.get(key[1], f"{key[0]}D cells of {key[1]} nodes"))
        (kind, local), table = _TYPES[key], whole(np.array(rows))
        blocks.append(Block(kind, table[:, 1:][:, local] - 1).tag(table[:, 0], names.get(key[0])))
    return Contents(points, blocks).without_blank()


def _sections(path: Path) -> dict[str, list[bytes]]:
    if path.suffix.lower() == ".gz":
        with gzip.open(path) as file:
            data = b"".join(
                iter(lambda: file.read(1 << 24) if file.tell() < _LARGEST else b"", b"")
            )
    else:
        data = load(path)
    sections: dict[str, list[bytes]] = {}
    lines: list[bytes] = []
    for line in map(bytes.strip, data.splitlines()):
        if line == b"endmesh":
            return sections
        if line[:1].isalpha():
            lines = sections.setdefault(decode(line), [])
        elif line and not line.startswith(b"#"):
            lines.append(line)
    # Old versions wrote no end mark, and their counts show a cut just as well.
    return sections


def _counted(sections: dict[str, list[bytes]], name: str) -> list[bytes]:
    count, *lines = sections[name]
    if int(count) != len(lines):
        raise ValueError(f"{int(count)} {name} are announced, and {len(lines)} are there")
    return lines


def _cell(section: str, words: list[bytes]) -> tuple[int, int, list[bytes]]:
    """The dimension, tag and nodes of the cell on a line."""
    if section.startswith("point"):
        return 0, int(words[1]), words[:1]
    if section == "edgesegmentsgi3":
        return 1, int(words[-1]) + 1, words[:2]
    if section.startswith("edge"):
        return 1, int(words[0]), words[2:4]
    cell_dim, tag, start = (2, words[1], 5) if section.startswith("surface") else (3, words[0], 2)
    size = int(words[start - 1])
    if len(words) < start + size:
        raise ValueError("a cell is incomplete")
    return cell_dim, int(tag), words[start : start + size]
