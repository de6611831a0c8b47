"""The levels of a finished run, as the bounds read them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.stepping.replay import replay
from fracfem.stepping.solution import Solution

LEVEL_ROUNDING = 1e-12  # relative to the largest norm
SOLVER_SPREAD = 1e-8  # how far two runs of the fast solvers may differ, likewise


def check_solution(solution: Any) -> None:
    if not isinstance(solution, Solution):
        raise InputError(f"This needs the Solution that fracfem.solve returns, not {solution!r}.")
    if len(solution._record["time"]) < 2:
        raise InputError("This solution has no steps, so there is nothing to bound.")


def saved_levels(solution: Solution) -> dict[int, Array]:
    """The frames that lie on a level, by the row of the record."""
    times = solution._record["time"]
    rows = np.minimum(np.searchsorted(times, solution.saved_times), len(times) - 1)
    saved = zip(rows.tolist(), solution.saved_times, solution.frames, strict=True)
    return {row: frame for row, time, frame in saved if times[row] == time}


def every_level(solution: Solution) -> Iterator[Array]:
    """u^n for each row. Where the user holds a frame, it is that frame that gets checked."""
    saved = saved_levels(solution)
    return (saved.get(row, u) for row, u in enumerate(replay(solution)))


def replay_noise(solution: Solution) -> float:
    """How far the levels that `replay` gives may be from those of the run itself."""
    norms = solution._record["norm"]
    same = solution._settings.solver == "lu" or len(saved_levels(solution)) == len(norms)
    return float(norms.max()) * (LEVEL_ROUNDING if same else SOLVER_SPREAD)


def wall_times(solution: Solution) -> Array:
    """When each level read its Dirichlet data: beside a break, never on it."""
    times = solution._record["time"]
    side = np.where(np.diff(times, prepend=-1.0) > 0, 0.0, np.inf)
    return np.where(np.isin(times, solution.breaks), np.nextafter(times, side), times)


def is_adaptive(solution: Solution) -> bool:
    return "error_estimate" in solution.stats
