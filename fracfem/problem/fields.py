"""Fields: compiled functions of position and time.

Points `x` have the shape (dim, m, q), and `cells` (m,) are the mesh cells in which the rows lie.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.callables import place
from fracfem.problem.derivative import derivative
from fracfem.problem.evaluation import Bound, of_time
from fracfem.problem.intervals import Box
from fracfem.problem.separation import separate
from fracfem.problem.tree import AXES, ONE, ZERO, Node, variable

InTime = Callable[[float], Array]
Separated = tuple[list[tuple[Callable[[float], float] | None, "Field"]], "Field | None"]

_REMEDY = "Look for a division by zero, an overflow, or the root or logarithm of a negative number."


class Field(ABC):
    """A number, a formula, a Python function, or one of these for each subdomain."""

    label: str  # starts every error message
    constant: float | None  # its value, if that is the same everywhere and always
    depends_on_time: bool

    @abstractmethod
    def at(self, x: Array, cells: Array | None = None) -> InTime:
        """The function from t to finite values of shape (m, q), which may be read-only."""

    @abstractmethod
    def gradient_at(
        self, x: Array, cells: Array | None = None, spacing: Array | None = None
    ) -> InTime:
        """Likewise, of shape (dim, m, q). `spacing` (m,) is the size of each row's cell."""

    @abstractmethod
    def separated(self) -> Separated:
        """Pairs (g, h) and a rest, with field = sum of g(t) h(x) + rest(x, t).

        g is None in the pair that is constant in time, and the rest is None if there is none.
        """

    def __repr__(self) -> str:
        return f"<Field {self.label}>"


class TimeFactor:
    """A function of t alone, with finite values. Equal formulas compare equal."""

    def __init__(self, tree: Node, label: str) -> None:
        self.tree, self.label, self._function = tree, label, of_time(tree)

    def __call__(self, t: float) -> float:
        value = self._function(t)
        if not math.isfinite(value):
            raise InputError(f"{self.label}: a factor is {value} at t = {t:.6g}. {_REMEDY}")
        return value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeFactor) and other.tree is self.tree

    def __hash__(self) -> int:
        return hash(self.tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeFactor, (self.tree, self.label)


class TreeField(Field):
    """One expression for the whole domain, which lies in `box`."""

    def __init__(self, tree: Node, label: str, box: Box) -> None:
        self.tree, self.label, self.box = tree, label, box
        self.constant = tree.constant
        self.depends_on_time = "t" in tree.names

    def at(self, x: Array, cells: Array | None = None) -> InTime:
        return _checked(self.tree, self.label, np.asarray(x, dtype=float), {})

    def gradient_at(
        self, x: Array, cells: Array | None = None, spacing: Array | None = None
    ) -> InTime:
        x = np.asarray(x, dtype=float)
        size = min(high - low for low, high in self.box.values()) / 32
        sizes = np.reshape(size if spacing is None else spacing, (-1, 1))
        # A power of two, so that x + step is exact. Three steps stay inside the cell.
        step = {"step": np.broadcast_to(2.0 ** np.floor(np.log2(sizes / 128)), x.shape[1:])}
        label = f"{self.label} (its gradient)"
        parts = [
            _checked(derivative(self.tree, axis, variable("step")), label, x, step)
            for axis in AXES[: len(x)]
        ]
        return lambda t: np.stack([part(t) for part in parts])

    def separated(self) -> Separated:
        pairs, rest = separate(self.tree, self.box)
        return (
            [(None if g is ONE else TimeFactor(g, self.label), self._like(h)) for g, h in pairs],
            None if rest is ZERO else self._like(rest),
        )

    def _like(self, tree: Node) -> Field:
        return self if tree is self.tree else TreeField(tree, self.label, self.box)


def _checked(tree: Node, label: str, x: Array, extra: dict[str, Array]) -> InTime:
    bound = Bound(tree, dict(zip(AXES, x, strict=False)) | extra)
    kept: list[Array] = []

    def values(t: float) -> Array:
        if kept:
            return kept[0]
        raw = bound(t)
        result = np.broadcast_to(raw, x.shape[1:])
        if result.size and not np.isfinite(raw).all():
            index = int(np.argmin(np.isfinite(result)))
            where = place(x, index, t if "t" in tree.names else None)
            raise InputError(f"{label}: the value is {result.flat[index]} at {where}. {_REMEDY}")
        if "t" not in tree.names:
            kept.append(result)
        return result

    return values


class PiecewiseField(Field):
    """`parts[owner[c]]` on cell c. Each part is evaluated on its own cells only."""

    def __init__(self, parts: Sequence[TreeField], owner: Array, label: str) -> None:
        self.parts, self.owner, self.label = tuple(parts), owner, label
        values = {part.constant for part in parts}
        self.constant = values.pop() if len(values) == 1 else None
        self.depends_on_time = any(part.depends_on_time for part in parts)

    def at(self, x: Array, cells: Array | None = None) -> InTime:
        pieces = [(rows, part.at(x[:, rows])) for rows, part in self._rows(x, cells)]
        return _joined(pieces, x.shape[1:])

    def gradient_at(
        self, x: Array, cells: Array | None = None, spacing: Array | None = None
    ) -> InTime:
        sizes = None if spacing is None else np.broadcast_to(spacing, x.shape[1:2])
        pieces = [
            (rows, part.gradient_at(x[:, rows], None, None if sizes is None else sizes[rows]))
            for rows, part in self._rows(x, cells)
        ]
        return _joined(pieces, x.shape)

    def separated(self) -> Separated:
        shares: dict[Node, dict[int, Node]] = {}
        rests = {}
        for i, part in enumerate(self.parts):
            pairs, rest = separate(part.tree, part.box)
            for g, h in pairs:
                shares.setdefault(g, {})[i] = h
            if rest is not ZERO:
                rests[i] = rest
        return (
            [
                (None if g is ONE else TimeFactor(g, self.label), self._like(trees))
                for g, trees in shares.items()
            ],
            self._like(rests) if rests else None,
        )

    def _like(self, trees: dict[int, Node]) -> Field:
        parts = [TreeField(trees.get(i, ZERO), p.label, p.box) for i, p in enumerate(self.parts)]
        return PiecewiseField(parts, self.owner, self.label)

    def _rows(self, x: Array, cells: Array | None) -> list[tuple[Array, TreeField]]:
        owner = self.owner[np.arange(x.shape[1]) if cells is None else cells]
        found = [(np.flatnonzero(owner == i), part) for i, part in enumerate(self.parts)]
        return [(rows, part) for rows, part in found if len(rows) and part.tree is not ZERO]


def _joined(pieces: list[tuple[Array, InTime]], shape: tuple[int, ...]) -> InTime:
    def values(t: float) -> Array:
        result = np.zeros(shape)
        for rows, piece in pieces:
            result[..., rows, :] = piece(t)
        return result

    return values
