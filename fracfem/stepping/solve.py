"""The one call that solves a problem."""

from collections.abc import Callable
from typing import Any

from fracfem.errors import InputError
from fracfem.problem.problem import Problem
from fracfem.schemes.base import Scheme
from fracfem.stepping.run import Run
from fracfem.stepping.settings import Settings
from fracfem.stepping.solution import Solution
from fracfem.stepping.threads import one_thread


def solve(
    problem: Problem,
    time: Any,
    *,
    scheme: str | Scheme = "alikhanov",
    degree: int = 1,
    space: str = "galerkin",
    solver: str = "auto",
    save: Any = None,
    probes: Any = None,
    projection: str = "l2",
    nonlinear: str = "newton",
    progress: Callable[[float], object] | None = None,
) -> Solution:
    """Solve a problem on a time grid.

    Args:
        time: `graded(...)`, `adaptive(...)`, or increasing levels that start at 0.
        scheme: a registered name or a `Scheme`.
        degree: of the finite elements, 1 or 2.
        space: "galerkin", or "finite-difference" on a box.
        solver: "lu" is one sparse LU per step, the reference. "auto" gives the same answer as
            fast as it can.
        save: the fields to keep: "all", a number of frames, or a list of times. The default is
            at most 51 frames and 200 MB. The start and the end are always kept.
        probes: points of shape (n, dim) at which to record u at every level.
        projection: how the initial data enter: "l2", "ritz" or "interpolation".
        nonlinear: "newton", or "linearised" for one linear solve per step.
        progress: called after each step with the share done, from 0 to 1.

    Raises:
        InputError: for bad arguments or data.
        SolveError: if a step fails. Its `solution` holds the steps done.
    """
    settings = Settings.checked(scheme, degree, space, solver, projection, nonlinear)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes the share done, such as print.")
    with one_thread():
        run = Run(problem, time, settings, save, probes)
        while not run.done:
            run.advance()
            if progress:
                progress(run.progress)
    return run.solution()
