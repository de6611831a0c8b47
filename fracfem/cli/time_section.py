"""The time grid that a problem file asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fracfem import checks
from fracfem.cli import values
from fracfem.cli.blame import blaming
from fracfem.errors import InputError
from fracfem.problem.orders import Terms
from fracfem.schemes.base import Scheme
from fracfem.schemes.grids import adaptive, graded, levels


def build_time(
    path: Path, given: Mapping[str, Any], scheme: Scheme, terms: Terms
) -> tuple[Any, float, float | None]:
    """The grid (None if only its end is given), the end and the grading."""
    with blaming(path, "time"):
        _check_combination(given)
    if "levels" in given:
        with blaming(path, "levels"):
            times = values.numbers(given["levels"], "levels")
            if len(times) < 2:
                raise InputError("levels: give at least two, such as [0, 0.1, 0.5, 1].")
            end = float(levels(times, scheme, terms)[-1])
            if values.number(given.get("end", end), "end") != end:
                raise InputError(f"end: the levels end at {end!r}. Leave it out.")
            return times, end, None
    with blaming(path, "end"):
        end = checks.positive(values.number(given["end"], "end"), "end")
    if "tol" in given:
        with blaming(path, "breaks"):
            breaks = values.numbers(given.get("breaks", []), "breaks")
            return adaptive(end, values.number(given["tol"], "tol"), breaks), end, None
    with blaming(path, "grading"):
        grading = values.grading(given.get("grading", "auto"), "grading")
        grid = graded(end, values.count(given.get("steps", 1), "steps"), grading)
        return grid if "steps" in given else None, end, grading


def _check_combination(given: Mapping[str, Any]) -> None:
    ways = [key for key in ("steps", "tol", "levels") if key in given]
    if len(ways) > 1:
        raise InputError(f"{ways[0]} and {ways[1]} each choose the time grid. Keep one.")
    if "end" not in given and "levels" not in given:
        raise InputError("end: it is missing. Give the final time under [time]: end = 1.0.")
    if "breaks" in given and "tol" not in given:
        raise InputError("breaks: they are for adaptive steps. Give tol, or leave them out.")
    if "grading" in given and ways not in ([], ["steps"]):
        raise InputError(f"grading: it goes with steps, not with {ways[0]}. Leave it out.")
