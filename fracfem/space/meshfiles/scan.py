"""Numbers and text from a file, with every count checked against what is really there."""

import codecs
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError

# What reading a damaged file can raise. Readers raise ValueError with a short cause.
DAMAGE = (
    ValueError,
    LookupError,
    ArithmeticError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    ParseError,
    zlib.error,
    lzma.LZMAError,
)


def load(path: Path) -> bytes:
    """The bytes of a file, without a byte-order mark and not in UTF-16."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def floats(text: bytes) -> Array:
    """All the numbers of a text, split a megabyte at a time to spare memory."""
    parts, start = [np.zeros(0)], 0
    while start < len(text):
        end = text.find(b"\n", start + (1 << 20)) + 1 or len(text)
        parts.append(np.array(text[start:end].split(), dtype=float))
        start = end
    return np.concatenate(parts)


def whole(values: Any) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in "iu":
        values = values.astype(float)
        if not ((np.abs(values) < 2.0**53) & (values == np.rint(values))).all():
            raise ValueError("a whole number was expected")
    return values.astype(np.int64)


class Numbers:
    """A stream of numbers, from text or, given a byte order "<" or ">", from binary data."""

    def __init__(self, data: bytes, byte_order: str | None = None) -> None:
        self._order, self._data, self.position = byte_order, data, 0
        self._values = np.zeros(0) if byte_order else floats(data)

    def take(self, count: int, kind: str = "f8") -> Array:
        """The next `count` numbers; `kind` is their binary type."""
        count, start = int(count), self.position
        self.position += count * (np.dtype(kind).itemsize if self._order else 1)
        if count < 0 or self.position > len(self._data if self._order else self._values):
            raise ValueError(f"{count} more numbers are announced than are there")
        if self._order:
            values = np.frombuffer(self._data, self._order + kind, count, start)
        else:
            values = self._values[start : self.position]
        return values.astype(float) if kind[0] == "f" else whole(values)

    def one(self, kind: str = "i4") -> int:
        return int(self.take(1, kind)[0])

    def finish(self) -> None:
        if (
            self._data[self.position :].strip()
            if self._order
            else self._values[self.position :].size
        ):
            raise ValueError("a section holds more than it announces")


def records(values: Array, layout: Callable[[Array], tuple[int, list[int]]]) -> Iterator[Array]:
    """Cut a flat list of records of varying length into tables of like records.

    From the start of a record, `layout` tells its length and the columns that decide it.
    """
    start = 0
    while start < len(values):
        width, key = layout(values[start:])
        if not 0 < width <= len(values) - start:
            raise ValueError("the last cell is incomplete")
        rows = values[start : start + (len(values) - start) // width * width].reshape(-1, width)
        count, window = 1, 8
        while count < len(rows):  # a growing window keeps the cost linear, however short the runs
            differs = (rows[count : count + window][:, key] != rows[0, key]).any(axis=1)
            if differs.any():
                count += int(differs.argmax())
                break
            count, window = count + len(differs), 4 * window
        yield rows[:count]
        start += count * width


class Labels:
    """The positions of nodes that a file numbers as it likes."""

    def __init__(self, labels: Any) -> None:
        labels = whole(labels)
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        for label in self._sorted[1:][np.diff(self._sorted) == 0][:1]:
            raise ValueError(f"node {label} is defined twice")

    def __call__(self, labels: Any) -> Array:
        labels = whole(labels)
        if labels.size and not self._sorted.size:
            raise ValueError("there are no nodes")
        places = np.minimum(np.searchsorted(self._sorted, labels), len(self._sorted) - 1)
        for label in labels[self._sorted[places] != labels][:1]:
            raise ValueError(f"node {label} is used but not defined")
        return self._order[places]


def open_hdf5(path: Path) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            'Reading HDF5 data needs h5py. Install it with: pip install "fracfem[hdf5]"'
        ) from None
    return h5py.File(path, "r")


def hdf5_array(dataset: Any) -> Array:
    """A dataset, unless it claims more than its storage could hold even compressed."""
    if not hasattr(dataset, "nbytes") or dataset.nbytes > 2000 * dataset.id.get_storage_size():
        raise ValueError(f"the array {dataset.name} has no data")
    return np.asarray(dataset[()])
