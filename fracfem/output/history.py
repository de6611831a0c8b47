"""history.csv: a row for each level, with every digit."""

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fracfem.arrays import Array
from fracfem.files import replacing
from fracfem.output.report import Report

_ROWS = 10_000  # written at once


def write_history(path: Path, report: Report) -> None:
    columns = _columns(report)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(columns["t"]), _ROWS):
            cells = [map(repr, c[start : start + _ROWS].tolist()) for c in columns.values()]
            file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _columns(report: Report) -> dict[str, Array]:
    """A bound that does not apply has no column, so that nobody takes it for one."""
    solution, error = report.solution, report.error
    columns: dict[str, Array | None] = {
        "t": solution.times,
        "step": np.arange(len(solution.times)),
        "tau": np.diff(solution.times, prepend=0.0),
        "norm": solution.norms,
        "error": solution.errors,
    }
    if error is not None:
        columns |= {"error_bound": error.full, "discrete_error": error.value}
    for name, bound in (("discrete_error", error), ("norm", report.stability)):
        if bound is not None:
            columns[f"{name}_bound_sharp"] = bound.sharp
            columns[f"{name}_bound_log10_paper"] = bound.log10_paper if bound.applies else None
    if report.time_error is not None:
        kind = "bound" if report.time_error.guaranteed else "estimate"
        columns[f"time_error_{kind}"] = report.time_error.bound
    columns["integral"] = solution.integrals
    for point, values in zip(solution.probe_points.tolist(), solution.probe_values.T, strict=True):
        columns["probe:" + " ".join(repr(x).removesuffix(".0") for x in point)] = values
    if solution.fluxes:
        columns["flux_times"] = solution.flux_times
        columns |= {f"flux:{_escaped(name)}": flux for name, flux in solution.fluxes.items()}
    return {name: column for name, column in columns.items() if column is not None}


def _escaped(name: str) -> str:
    """Percent-encoded, so that no spreadsheet finds a separator in it, and then a formula."""
    return re.sub(r"[^\w .()-]", lambda sign: quote(sign[0], "", errors="surrogatepass"), name)
