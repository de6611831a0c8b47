"""VTK's legacy .vtk files with an unstructured grid, as text or binary."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Contents
from fracfem.space.meshfiles.scan import Numbers, decode, load, records, whole
from fracfem.space.meshfiles.tagged import from_vtk, with_tags

_TYPES = {
    **{"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"},
    **{"char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
    **{"vtktypefloat32": "f4", "vtktypefloat64": "f8"},
}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_WORD_AHEAD = re.compile(rb"\n[ \t]*(?!-?nan\b|-?inf\b)[^\s\d.+-]", re.IGNORECASE)
_BLANK = re.compile(rb"\n[ \t\r]*\n|\Z")


class _File:
    """Lines of words, each followed by an array."""

    def __init__(self, data: bytes) -> None:
        version, _, encoding, self._data = data.split(b"\n", 3)
        if not version.lower().startswith(b"# vtk"):
            raise ValueError("it does not begin with '# vtk'")
        self.binary, self._position = b"BINARY" in encoding.upper(), 0

    def words(self, only: str = "") -> list[str]:
        """The next line; or nothing, if it does not begin with `only`."""
        while line := _LINE.match(self._data, self._position):
            if line[1].strip() != b"METADATA":
                break
            blank = _BLANK.search(self._data, line.end() - 1)
            self._position = blank.end() if blank else len(self._data)
        if not line or not line[1].upper().startswith(only.encode()):
            return []
        self._position = line.end()
        return decode(line[1]).split()

    def array(self, count: int, kind: str) -> Array:
        if kind.lower() == "string":
            self._skip_strings(count)
            return np.zeros(0)
        start, kind = self._position, _TYPES[kind.lower()]
        if self.binary:
            self._position += max(count, 0) * int(kind[1])
        else:
            ahead = _WORD_AHEAD.search(self._data, start - 1)
            self._position = ahead.start() + 1 if ahead else len(self._data)
        stream = Numbers(self._data[start : self._position], ">" if self.binary else None)
        values = stream.take(count, kind)
        stream.finish()
        return values

    def _skip_strings(self, count: int) -> None:
        for _ in range(count):
            if not self.binary:
                self._position = self._data.index(b"\n", self._position) + 1
                continue
            # The top two bits say how many bytes hold the length.
            width = 8 >> (self._data[self._position] >> 6)
            head = int.from_bytes(self._data[self._position : self._position + width], "big")
            self._position += width + head % (1 << (8 * width - 2))


def read(path: Path) -> Contents:
    file = _File(load(path))
    if (dataset := file.words()[1].upper()) != "UNSTRUCTURED_GRID":
        raise InputError(
            f"The file holds VTK's {dataset[:40]}, and only unstructured grids are read. "
            "Convert it, for instance with ParaView's Append Datasets filter."
        )
    found: dict[str, Array] = {}
    data: dict[str, dict[str, Array]] = {"": {}, "CELL_DATA": {}, "POINT_DATA": {}}
    arrays, count = data[""], 0
    while words := file.words():
        match words[0].upper():
            case "POINTS":
                found["POINTS"] = file.array(3 * int(words[1]), words[2]).reshape(-1, 3)
            case "CELLS":
                found["offsets"], found["CELLS"] = _cells(file, int(words[1]), int(words[2]))
            case "CELL_TYPES":
                found["CELL_TYPES"] = file.array(int(words[1]), "int")
            case "CELL_DATA" | "POINT_DATA" as section:
                arrays, count = data[section], int(words[1])
            case "SCALARS":
                file.words("LOOKUP_TABLE")
                width = int(words[3]) if len(words) > 3 else 1
                arrays[unquote(words[1])] = file.array(count * width, words[2])
            case "FIELD":
                for _ in range(int(words[2])):
                    name, width_text, rows, kind = file.words()
                    arrays[unquote(name)] = file.array(int(width_text) * int(rows), kind)
            case "LOOKUP_TABLE":
                file.array(4 * int(words[2]), "unsigned_char" if file.binary else "float")
            case "COLOR_SCALARS":
                file.array(count * int(words[2]), "unsigned_char" if file.binary else "float")
            case "TEXTURE_COORDINATES":
                file.array(count * int(words[2]), words[3])
            case other:
                file.array(count * _COMPONENTS[other], words[2])
    nodes = found["CELLS"]
    blocks = from_vtk(found["CELL_TYPES"], found["offsets"], nodes)
    return with_tags(found["POINTS"], blocks, data["CELL_DATA"], data[""])


def _cells(file: _File, count: int, size: int) -> tuple[Array, Array]:
    if words := file.words("OFFSETS"):  # version 5
        offsets = whole(file.array(count, words[1]))
        return offsets, whole(file.array(size, file.words("CONNECTIVITY")[1]))
    runs = list(records(file.array(size, "int"), lambda head: (1 + int(head[0]), [0])))
    offsets = np.cumsum(np.concatenate([[0], *(run[:, 0] for run in runs)]))
    return offsets, np.concatenate([offsets[:0], *(run[:, 1:].ravel() for run in runs)])
