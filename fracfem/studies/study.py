"""The two calls: one convergence study, and a sweep of several."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from fracfem.errors import InputError, warn
from fracfem.output.study.table import label
from fracfem.problem.problem import Problem
from fracfem.schemes.base import Scheme
from fracfem.studies.conduct import conduct
from fracfem.studies.plan import is_list, plans
from fracfem.studies.results import Study, Sweep
from fracfem.studies.workers import workers_of


def study(
    problem: Problem,
    *,
    end: float,
    steps: int | Iterable[int],
    scheme: str | Scheme = "alikhanov",
    grading: float | str | None = None,
    degree: int = 1,
    executor: Executor | None = None,
    refine: int | Iterable[int] | None = None,
    meshes: Sequence[Any] | None = None,
    norm: str = "l2",
    at: str = "all",
    sigma: float | str | None = None,
    **options: Any,
) -> Study:
    """Measure the error under refinement, beside the order and the bound that theory gives.

    A list of `steps` makes a study in time, a list of meshes one in space, and two lists of one
    length refine both together. Without an exact solution, each run is compared with one whose
    steps, cells or both are halved.

    Args:
        grading: as in `graded`, or a formula in alpha and sigma.
        executor: where the cases run: any Executor, or a Dask client. None is this process.
        refine: how many times the problem's mesh is refined, for each row.
        meshes: or else the mesh of each row.
        norm: "l2", "h1" or "max".
        at: "all" for the largest error over the levels, or "end".
        sigma: the regularity, u - u(0) ~ t^sigma, as a number or a formula in alpha. It sets the
            expected order. By default it is measured on the exact solution, or else is alpha.
        options: `space`, `solver`, `projection` and `nonlinear`, as in `solve`.

    Raises:
        InputError: for bad arguments or data.
        SolveError: if every run fails. If only some do, their errors are NaN, with a warning.
    """
    if is_list(scheme) or is_list(grading) or "alpha" in options:
        raise InputError(
            "A study has one scheme, one grading and the problem's alpha. For several, call "
            "fracfem.sweep with the same arguments."
        )
    return sweep(
        problem,
        end=end,
        steps=steps,
        scheme=scheme,
        grading=grading,
        degree=degree,
        executor=executor,
        refine=refine,
        meshes=meshes,
        norm=norm,
        at=at,
        sigma=sigma,
        **options,
    )[0]


def sweep(
    problem: Problem,
    *,
    end: float,
    steps: int | Iterable[int],
    scheme: Any = "alikhanov",
    alpha: Any = None,
    grading: Any = None,
    executor: Executor | None = None,
    **options: Any,
) -> Sweep:
    """A study for each scheme, alpha and grading, in that order, with the gradings innermost.

    Each of the three is one value or a list. `alpha` replaces the problem's, also in its
    formulas. The other arguments are those of `study`.
    """
    workers = workers_of(executor)
    planned = plans(
        problem, end=end, steps=steps, scheme=scheme, alpha=alpha, grading=grading, **options
    )
    result = conduct(planned, workers)
    warn_of(result)
    return result


def warn_of(studies: Iterable[Study]) -> None:
    """Give each serious note as a warning, with the study and the rows that it concerns."""
    for one in studies:
        name, values = ("h", one.h) if one.axis == "space" else ("N", one.steps)
        for note in one.notes:
            if note.serious:
                rows = ", ".join(f"{values[k]:.7g}" for k in note.rows)
                warn(f"{label(one)}, {name} = {rows}: {note.text}")
