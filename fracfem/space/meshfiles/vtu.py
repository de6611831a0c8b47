"""VTK's .vtu files: any number of pieces; inline or appended, raw or base64, compressed or not."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.space.meshfiles.contents import Contents
from fracfem.space.meshfiles.scan import Numbers, floats, whole
from fracfem.space.meshfiles.tagged import from_vtk, is_tag_array, with_tags

_TYPES = {"Float32": "f4", "Float64": "f8"} | {
    f"{u}Int{8 * n}": f"{u.lower() or 'i'}{n}" for u in ("", "U") for n in (1, 2, 4, 8)
}
_APPENDED = re.compile(rb"<AppendedData([^>]{0,200})>\s*_")


class _File:
    def __init__(self, data: bytes) -> None:
        self._appended, self._raw = b"", False
        if tail := _APPENDED.search(data):  # raw data are not XML, so they are cut off first
            self._appended, self._raw = data[tail.end() :], b"raw" in tail[1]
            data = data[: tail.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = _TYPES[self.root.get("header_type", "UInt32")]
        self._compressor = self.root.get("compressor")
        if self._compressor not in (None, "", "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise InputError(
                f"The file is compressed with {self._compressor}. Save it with ZLib instead."
            )

    def array(self, element: Element, most: int) -> Array:
        """The values of a DataArray, which may not unpack to more than `most`."""
        kind, text = _TYPES[element.attrib["type"]], "".join(_own_text(element)).encode()
        if element.get("format", "ascii") == "ascii":
            return floats(text) if kind[0] == "f" else whole(floats(text))
        if element.get("format") == "appended":
            source, raw = memoryview(self._appended)[int(element.attrib["offset"]) :], self._raw
        else:
            source, raw = memoryview(b"".join(text.split())), False
        data = self._unpack(source, raw, most * int(kind[1]))
        return Numbers(data, self._order).take(len(data) // int(kind[1]), kind)

    def _unpack(self, source: memoryview, raw: bool, most: int) -> bytes:
        width = int(self._header[1])

        def head(count: int) -> list[int]:
            data = _first(source, count * width, raw)
            return Numbers(data, self._order).take(count, self._header).tolist()

        if not self._compressor:
            return _first(source, width + head(1)[0], raw)[width:]
        count = head(1)[0]
        _, block, _, *sizes = head(3 + count)
        start = (3 + count) * width
        data, parts, position = _first(source, start + sum(sizes), raw), [], start
        for size in sizes:
            lz = self._compressor == "vtkLZMADataCompressor"
            unpacker = lzma.LZMADecompressor() if lz else zlib.decompressobj()
            room = max(min(block, most), 0) + 1
            parts.append(unpacker.decompress(data[position : position + size], room))
            position, most = position + size, most - len(parts[-1])
            if not unpacker.eof or most < 0:
                raise ValueError("a compressed array has the wrong length")
        return b"".join(parts)


def _own_text(element: Element) -> list[str]:
    return [element.text or "", *(child.tail or "" for child in element)]


def _first(source: memoryview, count: int, raw: bool) -> bytes:
    """The first `count` bytes. Base64 may have been padded once on the way, after the header."""
    if raw:
        data = bytes(source[: max(count, 0)])
    else:
        text = bytes(source[: 4 * (max(count, 0) // 3 + 2)]).partition(b"<")[0].rstrip()
        pieces = re.findall(rb"[^=]+=*", text)
        data = b"".join(base64.b64decode(piece[: len(piece) // 4 * 4]) for piece in pieces)
    if not 0 <= count <= len(data):
        raise ValueError("an array is shorter than it announces")
    return data[:count]


def read(path: Path) -> Contents:
    file = _File(path.read_bytes())
    fields = {
        element.attrib["Name"]: file.array(element, 2)
        for element in file.root.findall("UnstructuredGrid/FieldData/DataArray")
        if element.get("type") in _TYPES
        and int(element.get("NumberOfTuples", 3)) * int(element.get("NumberOfComponents", 1)) < 3
    }
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise ValueError("it has no UnstructuredGrid")
    contents = Contents(np.zeros((0, 3)), [])
    for piece in pieces:
        nodes, count = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        if count > limits.CELLS or nodes > 27 * limits.CELLS:
            raise InputError(f"The mesh is past the limit of {limits.CELLS:,} cells. Coarsen it.")
        if count == 0:
            continue
        points = file.array(piece.findall("Points/DataArray")[0], 3 * nodes).reshape(nodes, -1)
        cells = {e.attrib["Name"].lower(): e for e in piece.findall("Cells/DataArray")}
        types, ends = (whole(file.array(cells[name], count)) for name in ("types", "offsets"))
        connectivity = whole(file.array(cells["connectivity"], min(int(ends[-1]), 1000 * count)))
        if len(types) != count or connectivity.min() < 0 or connectivity.max() >= nodes:
            raise ValueError("the cells do not fit the announced numbers of cells and points")
        blocks = from_vtk(types, np.append(0, ends), connectivity + len(contents.points))
        tags = {
            element.attrib["Name"]: file.array(element, count)
            for element in piece.findall("CellData/DataArray")
            if is_tag_array(element.get("Name", ""))
            and element.get("type") in _TYPES
            and element.get("NumberOfComponents", "1") in ("", "1")
        }
        contents.blocks += with_tags(points, blocks, tags, fields).blocks
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        contents.points = np.vstack([contents.points, points])
    return contents
