"""How the reports show themselves: as text, as HTML and as strict JSON."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fracfem.notebook import html_table


class Report(ABC):
    """A title over labelled lines."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _lines(self) -> list[tuple[str, str]]: ...

    def __str__(self) -> str:
        lines = self._lines()
        width = max(len(label) for label, _ in lines)
        rows = [
            textwrap.fill(
                text,
                100,
                initial_indent=f"  {label:<{width}}  ",
                subsequent_indent=" " * (width + 4),
                break_on_hyphens=False,
            )
            for label, text in lines
        ]
        return "\n".join([self._title(), *rows])

    def _brief(self) -> str:
        """For the summary of a run in a terminal."""
        return str(self)

    def _title_over(self, remarks: Iterable[str]) -> str:
        rows = (textwrap.fill(r, 100, initial_indent="  ", subsequent_indent="  ") for r in remarks)
        return "\n".join([self._title(), *rows])

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._lines())


def strict(value: Any) -> Any:
    """Plain data for JSON, which has no NaN and no infinity. None stands for them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_log10(exponent: float) -> str:
    """A number, given its logarithm, that may be too large for a double."""
    if math.isnan(exponent):
        return "not computable"
    return f"10^{exponent:.5g}" if 6 <= exponent < math.inf else f"{10.0**exponent:.3g}"
