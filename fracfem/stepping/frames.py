"""Which fields a run keeps."""

from typing import Any

import numpy as np

from fracfem import checks, limits
from fracfem.arrays import Array, Rows
from fracfem.errors import InputError
from fracfem.schemes.grids import moments

_DEFAULT_FRAMES = 51
_DEFAULT_BYTES = 200e6


class Frames:
    """The saved times and fields. `marks` are the times wanted, or None for every level.

    An `exact` mark between two levels is met by interpolation; otherwise the next level serves.
    """

    STATE = ("times", "fields", "_passed")

    def __init__(self, save: Any, end: float, levels: Array | None, size: int) -> None:
        self.marks: Array | None = None
        self.exact = save is not None
        if save is None:
            save = int(np.clip(_DEFAULT_BYTES / (8 * size), 2, _DEFAULT_FRAMES))
        if isinstance(save, str):
            if save.strip().lower() != "all":
                raise InputError(
                    f"save must be 'all', a number of frames or a list of times, not {save!r}."
                )
        elif np.iterable(save):
            self.marks = np.unique([0.0, *moments(save, "save", end), end])
        else:
            count = max(checks.count(save, "The number of frames to save", 0, limits.STEPS), 2)
            if levels is not None:
                chosen = np.linspace(0, len(levels) - 1, min(count, len(levels)))
                self.marks = levels[np.rint(chosen).astype(int)]
            else:
                self.marks = end * np.linspace(0, 1, count) ** (1 if self.exact else 2)
        self._size = size
        self.clear()

    def clear(self) -> None:
        self.times, self._passed = Rows(1), 0
        self.fields: list[Array] = []

    def due(self, time: float) -> list[float]:
        """The times to save now that the level `time` is reached."""
        if self.marks is None:
            return [time]
        first = self._passed
        while self._passed < len(self.marks) and self.marks[self._passed] <= time:
            self._passed += 1
        if self.exact or first == self._passed:
            return self.marks[first : self._passed].tolist()
        return [time]

    def add(self, time: float, field: Array) -> None:
        self.times.append(time)
        self.fields.append(field)
