"""The summary of a run, as strict JSON and as a few lines of text."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fracfem import __version__
from fracfem.files import replacing
from fracfem.gronwall.text import strict
from fracfem.output.marks import SUMMARY_FORMAT
from fracfem.output.report import Report
from fracfem.problem.description import describe
from fracfem.storage.settings import describe_settings

FORMAT_VERSION = 1
_MOST_PROBES = 4


def summarise(report: Report) -> dict[str, Any]:
    solution = report.solution
    problem, errors = solution.problem, solution.errors
    assert problem is not None
    default = next((part.kind for part in problem.data.boundary if part.name == "*"), None)
    return {
        "format": SUMMARY_FORMAT,
        "format_version": FORMAT_VERSION,
        "fracfem_version": __version__,
        "status": "failed" if report.failure else "violated" if report.violated else "done",
        "failure": report.failure,
        "dofs": len(solution.final),
        "steps": len(solution.times) - 1,
        "end": solution.times[-1],
        "frames": len(solution.frames),
        "final_norm": solution.norms[-1],
        "max_error": None if errors is None else errors.max(),
        "final_error": None if errors is None else errors[-1],
        "final_integral": solution.integrals[-1],
        "final_fluxes": {name: flux[-1] for name, flux in solution.fluxes.items()},
        "probes": [
            {"point": point, "final": value}
            for point, value in zip(solution.probe_points, solution.probe_values[-1], strict=True)
        ],
        "default_boundary": {"parts": problem.data.defaulted, "condition": default},
        "gronwall": {name: bound and bound.summary() for name, bound in report.bounds.items()},
        "breaks": solution.breaks,
        "notes": solution.notes,
        "stats": solution.stats,
        "settings": describe_settings(solution._settings),
        "equation": describe(problem),
    }


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(strict(summary), indent=2, allow_nan=False) + "\n", "ascii")


def summary_text(report: Report) -> str:
    solution, facts = report.solution, summarise(report)
    rows = {
        "final norm": f"{facts['final_norm']:.6g}",
        "integral": f"{facts['final_integral']:.6g}",
    }
    if facts["max_error"] is not None:
        rows["largest error"] = f"{facts['max_error']:.3g}"
    for probe in facts["probes"][:_MOST_PROBES]:
        rows[f"u({', '.join(f'{x:g}' for x in probe['point'])})"] = f"{probe['final']:.6g}"
    if parts := facts["default_boundary"]["parts"]:
        given = ((facts["equation"] or {}).get("boundary") or {}).get("*")
        implied = "u = exact" if solution.problem and solution.problem.manufactured else "u = 0"
        condition = "".join(f"{kind} = {g}" for kind, g in given.items()) if given else implied
        more = f" and {len(parts) - 8} more" * (len(parts) > 8)
        rows["by default"] = f"{condition} on {', '.join(parts[:8])}{more}"
    width = max(map(len, rows))
    lines = [
        f"{'Stopped at' if report.failure else 'Solved to'} t = {facts['end']:.6g}: "
        f"{facts['dofs']:,} unknowns, {facts['steps']:,} steps of {solution.scheme}, "
        f"{solution.stats['seconds']:.2f} s.",
        *(f"  {name:<{width}}  {value}" for name, value in rows.items()),
        *(textwrap.fill(f"Note: {note}", 100, subsequent_indent="  ") for note in solution.notes),
        *(bound._brief() for bound in report.bounds.values() if bound is not None),
    ]
    return "\n".join(lines)
