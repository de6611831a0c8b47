"""The picture of the norm and the error under their Grönwall bounds."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from fracfem.arrays import Array
from fracfem.output.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    curve,
    decades,
    legend_below,
    log10,
    padded_span,
    panel,
    picture,
    stretched_time,
)
from fracfem.output.report import Report

_HEADROOM = 4  # decades above the other curves, past which the paper's bound gets its own strip
_DEPTH = 6  # decades below the largest value that are worth showing


class _Line(NamedTuple):
    label: str
    logs: Array
    style: dict[str, Any]


def draw_bounds(path: Path, report: Report, power: float) -> None:
    """The axis of time is spaced as t^power."""
    solution, error = report.solution, report.error
    columns = [("Norm", *_lines("‖u_h‖", solution.norms, report.stability))]
    if solution.errors is not None:
        lines, paper = _lines("‖u_h − u‖, the whole error", solution.errors, None)
        if error is not None:
            whole = lines[0]._replace(style={"color": PINK, "linewidth": 1.2})
            lines, paper = _lines("‖u_h − R_h u‖, what the bounds bound", error.value, error)
            lines.append(whole)
            if error.full is not None:
                style = {"color": GREEN, "linewidth": 1.2, "dashes": (4, 2)}
                lines.append(_Line("bound on the whole error", log10(error.full), style))
        columns.append(("Error", lines, paper))
    below = 0.65 + 0.2 * max(len(lines) + bool(paper) for _, lines, paper in columns)
    with picture(path, 4.8 * len(columns) + 0.1, below + 3.5) as figure:
        for k, (title, lines, paper) in enumerate(columns):
            _column(figure, (0.85 + 4.8 * k, below), title, solution.times, power, lines, paper)


def _lines(name: str, values: Array, bound: Any) -> tuple[list[_Line], _Line | None]:
    lines = [_Line(name, log10(values), {"color": BLUE, "linewidth": 2.0})]
    if bound is None:
        return lines, None
    if bound.violated:
        lines[0] = _Line(f"{name}: ABOVE A BOUND", lines[0].logs, {"color": RED, "linewidth": 2.0})
    if bound.sharp is not None:
        lines.append(_Line("sharp bound", log10(bound.sharp), {"color": GREEN}))
    logs = np.where(np.isfinite(bound.log10_paper), bound.log10_paper, np.nan)
    if not bound.applies:
        label = "the paper's bound does not apply: see summary.json"
        return lines, _Line(label, logs, {"color": GREY, "linestyle": ":"})
    return lines, _Line("the paper's bound", logs, {"color": ORANGE})


def _column(
    figure: Figure,
    corner: tuple[float, float],
    title: str,
    times: Array,
    power: float,
    lines: list[_Line],
    paper: _Line | None,
) -> None:
    end = times[-1] or 1.0
    places = (times / end) ** power
    logs = np.concatenate([line.logs for line in lines])
    logs = logs[np.isfinite(logs)]
    if np.isfinite(lines[0].logs).any():
        logs = logs[logs >= np.nanmax(lines[0].logs) - _DEPTH]
    reach = np.zeros(0) if paper is None else paper.logs[np.isfinite(paper.logs)]
    ceiling = logs.max() + _HEADROOM if len(logs) else np.inf
    apart = paper is not None and bool((reach > ceiling).any())
    top = [ceiling - _HEADROOM + 1] if apart else np.sort(reach)[-1:]

    axes = heading = panel(figure, *corner, 3.85, 2.1 if apart else 3.05)
    low, high = padded_span(np.concatenate([logs, top]))
    for line in [*lines, *([paper] if paper else [])]:
        # Far outside the axes, the renderer would spend its time on dots that nobody sees.
        curve(axes, places, np.clip(line.logs, low - 99, high + 99), label=line.label, **line.style)
    decades(axes.yaxis, low, high)
    stretched_time(axes.xaxis, end, power)
    axes.grid()
    legend_below(axes)
    if not len(logs):
        axes.text(0.5, 0.5, "0 at every level", ha="center", transform=axes.transAxes)
    if paper and apart:
        heading = panel(figure, corner[0], corner[1] + 2.3, 3.85, 0.75)
        curve(heading, places, paper.logs, **paper.style)
        decades(heading.yaxis, *padded_span(np.array([high, reach.max()])), most=3)
        heading.set(xlim=(0, 1), xticks=[])
        heading.grid()
        heading.text(0.02, 0.85, "on a scale of its own", color=GREY, transform=heading.transAxes)
    heading.set_title(title)
