"""Nastran bulk data, in small, large or free fields. A property number is a group."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import KINDS, Block, Contents
from fracfem.space.meshfiles.gmsh import HEX27
from fracfem.space.meshfiles.scan import Labels, decode, load, whole

# The kind of each card, and the most fields of it that are nodes.
_CARDS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quadrilateral", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quadrilateral", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quadrilateral", 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramids", 13)),
    "CTETRA": ("tetrahedron", 10),
    "CHEXA": ("hexahedron", 27),
    "CPENTA": ("prisms", 15),
}
# Nastran has no CHEXA of 27 nodes, but Gmsh writes one in its own order.
_ORDERS = {20: [*range(12), 16, 17, 18, 19, 12, 13, 14, 15], 27: HEX27}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])([+-])")


def read(path: Path) -> Contents:
    labels, points = [], []
    cells: dict[tuple[str, int], list[list[int]]] = {}
    for name, *fields in _cards(decode(load(path))):
        fields += [""] * 5
        if name in ("GRID", "GRDSET") and fields[1] not in ("", "0"):
            raise InputError(
                f"Its nodes are given in the local coordinate system {fields[1]}. "
                "Export them in the basic system."
            )
        if name == "GRID":
            labels.append(int(fields[0]))
            points.append([_real(field) for field in fields[2:5]])
        elif name in _CARDS:
            kind, most = _CARDS[name]
            nodes = [int(field or 0) for field in fields[2 : 2 + most]]
            while nodes and nodes[-1] == 0:
                nodes.pop()
            if 0 in nodes or (kind in KINDS and len(nodes) not in KINDS[kind][1]):
                raise ValueError(f"{name} {fields[0]} lacks some of its nodes")
            cells.setdefault((kind, len(nodes)), []).append([int(fields[1] or 0), *nodes])
    position, blocks = Labels(labels), []
    for (kind, size), rows in cells.items():
        table = whole(rows)
        connectivity = position(table[:, 1:][:, _ORDERS.get(size, range(size))])
        blocks.append(Block(kind, connectivity).tag(table[:, 0]))
    return Contents(np.array(points), blocks).without_blank(always=True)


def _real(field: str) -> float:
    """Nastran may write 1.5e-3 as 1.5-3 or 1.5D-3."""
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub(r"E\1", field.replace("D", "E").replace(" ", "")))


def _cards(text: str) -> Iterator[list[str]]:
    """Each card as its name and its fields, with its continuation lines."""
    text = text.upper()
    if bulk := re.search(r"(?m)^[ \t]*BEGIN[ \t]+BULK.*", text):
        text = text[bulk.end() :]
    card: list[str] = []
    for line in text.split("\n"):
        line = line.partition("$")[0].rstrip().expandtabs(8)
        if not line:
            continue
        if line.startswith("INCLUDE"):
            raise InputError("The file INCLUDEs others. Export the mesh as a single file.")
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        width = 16 if "*" in head else 8
        if "," in line:
            fields, full = [field.strip() for field in line.split(",")[1:]], 64 // width
            # One field more is the mark of a continuation; a longer line runs straight on.
            marked = len(fields) == full + 1 and not fields[-1].isdigit()
            fields = fields[:full] if marked else fields + [""] * (full - len(fields))
        else:
            fields = [line[i : i + width].strip() for i in range(8, 72, width)]
        if head[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card
        if head.startswith("ENDDATA"):
            return
        card = [head.rstrip("* "), *fields]
    raise ValueError("its last line, ENDDATA, is missing")
