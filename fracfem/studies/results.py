"""What a study and a sweep return."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fracfem.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Note:
    """A remark on some rows of a study. A `serious` one is also given as a warning.

    A table for print leaves out the `detail`.
    """

    text: str
    rows: tuple[int, ...]
    serious: bool = False
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.detail}".strip()


class _Shown(ABC):
    """Tables and plots of one study or of several."""

    @abstractmethod
    def _studies(self) -> Sequence["Study"]: ...

    def write(self, path: str | PathLike[str]) -> Path:
        """Write the table (.txt, .md, .csv, .tex, .html) or the plot (.png, .pdf, .svg)."""
        from fracfem.output.study.files import write

        return write(self._studies(), Path(path))

    def plot(self) -> "Figure":
        """The errors on logarithmic axes with the expected slopes, as a matplotlib figure."""
        from fracfem.output.study.plot import plot

        return plot(self._studies())

    def __repr__(self) -> str:
        from fracfem.output.study.formats import as_text

        return as_text(self._studies()).rstrip()

    def _repr_html_(self) -> str:
        from fracfem.output.study.formats import as_html

        return as_html(self._studies())


@dataclass(frozen=True, eq=False, repr=False)
class Study(_Shown):
    """One scheme, alpha and grading under refinement. Arrays have an entry for each row.

    Attributes:
        axis: what is refined: "time", "space" or "both".
        exact: whether `errors` are against the exact solution. If not, each is the difference
            from a run with halved steps, cells or both.
        steps, h: the number of steps and the size of the cells.
        errors: NaN where the run `failed`.
        expected_order: None for a scheme that states no order.
        sigma: the regularity behind it.
        bounds, log10_paper: the sharp Grönwall bound on `errors`, and the logarithm of the
            paper's. NaN where they do not apply.
        violated: where a bound that applies does not hold.
        pollution: an estimate of the error in space, in a study in time, or the reverse.
    """

    scheme: str
    alpha: Any
    grading: float
    axis: str
    norm: str
    at: str
    exact: bool
    steps: Array
    h: Array
    errors: Array
    expected_order: float | None
    sigma: float
    bounds: Array
    log10_paper: Array
    violated: Array
    pollution: float | None
    notes: tuple[Note, ...]
    _sigma_source: str  # "measured", "assumed" or "given"

    @property
    def orders(self) -> Array:
        """The observed order from each row to the next: in h in space, else in 1 / steps."""
        resolution = 1 / self.h if self.axis == "space" else self.steps
        errors = np.where(self.errors > 0, self.errors, np.nan)
        return -np.diff(np.log(errors)) / np.diff(np.log(resolution))

    @property
    def failed(self) -> Array:
        return np.isnan(self.errors)

    def _studies(self) -> Sequence["Study"]:
        return (self,)


class Sweep(_Shown):
    """A sequence of studies that share one table and one plot."""

    def __init__(self, studies: Sequence[Study]) -> None:
        self._all = tuple(studies)

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Study]:
        return iter(self._all)

    def __getitem__(self, index: int) -> Study:
        return self._all[index]

    def _studies(self) -> Sequence[Study]:
        return self._all
