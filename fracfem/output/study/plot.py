"""The errors of studies on logarithmic axes, with the slopes that theory predicts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from fracfem.arrays import Array
from fracfem.output.study.table import label, quantity

if TYPE_CHECKING:
    from fracfem.studies.results import Study

_MARKERS = "os^Dv<>"  # seven, against ten colours, so that many studies stay apart


def plot(studies: Sequence["Study"]) -> Figure:
    figure = Figure(figsize=(7.8, max(4.0, 0.2 * len(studies) + 1)), layout="constrained")
    axes, first = figure.add_subplot(xscale="log", yscale="log"), studies[0]
    x = first.h if first.axis == "space" else first.steps
    keys = [_draw(axes, x, study, k) for k, study in enumerate(studies)]
    if any(study.expected_order for study in studies):
        keys.append(
            Line2D([], [], color="0.3", ls="--", lw=0.9, label="expected order (in brackets)")
        )
    if any(_doubted(study).any() for study in studies):
        keys.append(Line2D([], [], color="0.3", ls="", marker="o", mfc="w", label="with a warning"))
    axes.set_xticks(x, [f"{value:.3g}" if first.axis == "space" else str(value) for value in x])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("cell size h" if first.axis == "space" else "steps N")
    axes.set_ylabel(quantity(first))
    axes.grid(color="0.9")
    legend = axes.legend(
        keys,
        [str(key.get_label()) for key in keys],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # The name of a user's scheme may hold a $.
    return figure


def _draw(axes: Axes, x: Array, study: "Study", k: int) -> Line2D:
    errors = np.where(study.errors > 0, study.errors, np.nan)
    colour, marker, doubted = f"C{k % 10}", _MARKERS[k % len(_MARKERS)], _doubted(study)
    known = np.flatnonzero(np.isfinite(errors))
    key = Line2D([], [], color=colour, marker=marker, ms=5, label=label(study))
    if not len(known):
        return key
    axes.plot(x, errors, color=colour, marker=marker, ms=5)
    axes.plot(x[doubted], errors[doubted], color=colour, marker=marker, ms=5, ls="", mfc="w")
    if study.expected_order and len(known) > 1:
        ends = x[known[-2:]]
        slope = study.expected_order * (1 if study.axis == "space" else -1)
        line = 0.75 * errors[known[-1]] * (ends / ends[-1]) ** slope
        axes.plot(ends, line, color=colour, ls="--", lw=0.9)
        key.set_label(f"{label(study)} ({study.expected_order:.3g})")
    return key


def _doubted(study: "Study") -> Array:
    rows = [row for note in study.notes if note.serious for row in note.rows]
    return np.isin(np.arange(len(study.errors)), rows) & (study.errors > 0)
