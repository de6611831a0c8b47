"""How the reports show themselves: as text, as HTML and as strict JSON."""

import html
import math
import textwrap
from abc import ABC, abstractmethod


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

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{html.escape(label)}</th><td style="text-align:left">{html.escape(text)}'
            "</td></tr>"
            for label, text in self._lines()
        )
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>"


def finite(value: float | None) -> float | None:
    """A number that JSON can hold, or None."""
    return float(value) if value is not None and math.isfinite(value) else None


def from_log10(exponent: float) -> str:
    """A number, given its logarithm, that may be too large for a double."""
    if math.isnan(exponent):
        return "not computable"
    return f"10^{exponent:.5g}" if 6 <= exponent < math.inf else f"{10.0**exponent:.3g}"
