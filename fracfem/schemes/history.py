"""The memory of the discrete derivative, sum over k of A^(n)_{n-k} (v^k - v^(k-1))."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array, Rows


class Step(NamedTuple):
    """A proposed step n. Its derivative is A0 * (v^n - v^(n-1)) + past."""

    theta: float
    A0: float
    A1: float  # 0 at the first step
    past: Array


class History(ABC):
    """Remembers a sequence of vectors of length `width` through its increments.

    `propose` changes nothing that counts, so a step can be tried at several sizes. `accept`
    then takes the step proposed last.
    """

    @abstractmethod
    def propose(self, time: float, tau: float) -> Step:
        """The next step, of length `tau`, which ends at `time`."""

    def expect(self, tau: Array) -> None:  # noqa: B027
        """Learn the lengths of all steps from the first on. They must then be the ones accepted."""

    @abstractmethod
    def accept(self, increment: Array) -> None: ...

    @abstractmethod
    def row(self) -> Array:
        """A^(n)_{n-k} for k = 1..n, of the step proposed last."""

    @abstractmethod
    def widen(self, width: int) -> None:
        """Add components that have been 0 so far."""

    @abstractmethod
    def transform(self, matrix: Array) -> None:
        """Replace every remembered vector v by v @ matrix."""


class DirectHistory(History):
    """Keeps every increment. `rule(times, tau)` gives the offset and the kernel row."""

    STATE = ("_cells", "_increments")

    def __init__(self, rule: Callable[[Array, Array], tuple[float, Array]], width: int) -> None:
        self._rule = rule
        self._cells = Rows(2)  # the end and the length of each
        self._increments = Rows(width)

    def propose(self, time: float, tau: float) -> Step:
        self._proposed = (time, tau)
        cells = np.concatenate([[(0.0, 0.0)], self._cells.array, [self._proposed]])
        theta, A = self._rule(cells[:, 0], cells[1:, 1])
        self._row = A
        A1 = float(A[-2]) if len(A) > 1 else 0.0
        return Step(theta, float(A[-1]), A1, A[:-1] @ self._increments.array)

    def accept(self, increment: Array) -> None:
        self._cells.append(self._proposed)
        self._increments.append(increment)

    def row(self) -> Array:
        return self._row

    def widen(self, width: int) -> None:
        self._increments.widen(width)

    def transform(self, matrix: Array) -> None:
        self._increments = Rows.of(self._increments.array @ matrix)
