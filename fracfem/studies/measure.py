"""Running one case down to its figures, in bounded memory."""

from dataclasses import replace

import numpy as np

from fracfem import gronwall
from fracfem.arrays import Array
from fracfem.errors import FracfemError, InputError
from fracfem.gronwall.text import strict
from fracfem.schemes.base import Scheme
from fracfem.schemes.grids import graded, levels
from fracfem.space.refine import refine
from fracfem.stepping.run import Run
from fracfem.stepping.solution import Solution
from fracfem.stepping.threads import one_thread
from fracfem.studies.case import Case, Figures
from fracfem.studies.listening import listening
from fracfem.studies.norms import difference_of, error_of


def measure(case: Case) -> Figures:
    """The figures of a case. A failure is one of them, so that it does not stop the other cases."""
    with one_thread(), listening() as heard:
        try:
            figures = _against_halved(case) if case.halved else _against_exact(case)
        except Exception as error:
            figures = failed(error)
    return replace(figures, warnings=tuple(dict.fromkeys(heard)))


def failed(error: BaseException) -> Figures:
    text = str(error) if isinstance(error, FracfemError) else f"{type(error).__name__}: {error}"
    return Figures(failure=text, bad_input=isinstance(error, InputError))


def _against_exact(case: Case) -> Figures:
    run, exact = Run(case.problem, case.time, case.settings, save=2), case.problem.data.exact
    assert exact is not None
    if case.norm == "l2":
        while not run.done:
            run.advance()
        return _with_bounds(run.solution(), slice(None) if case.at == "all" else slice(-1, None))
    error, largest = error_of(run.system.space, case.norm, exact), 0.0
    while True:
        if run.done or case.at == "all":
            largest = max(largest, error(run.stepper.values(), run.stepper.time))
        if run.done:
            return Figures(largest, float(run.solution().norms.max()))
        run.advance()


def _with_bounds(solution: Solution, counted: slice) -> Figures:
    assert solution.errors is not None
    figures = Figures(float(solution.errors[counted].max()), float(solution.norms.max()))
    try:
        bound = gronwall.error(solution)
    except FracfemError as error:
        return replace(figures, reasons=(str(error),), sharp_reasons=(str(error),))

    def largest(values: Array | None) -> float | None:
        return None if values is None else strict(values[counted].max())

    paper = None
    if bound.applies and bound.ritz is not None:
        # The paper bounds u_h - R_h u. The error of R_h u is added, in logarithms.
        with np.errstate(divide="ignore"):
            paper = np.logaddexp(bound.log10_paper * np.log(10), np.log(bound.ritz)) / np.log(10)
    return replace(
        figures,
        bound=largest(bound.full),
        log10_paper=largest(paper),
        violated=bound.violated,
        reasons=bound.reasons,
        sharp_reasons=bound.sharp_reasons,
    )


def _against_halved(case: Case) -> Figures:
    """The two runs go in lockstep, so that neither keeps its levels."""
    problem, time, stride = case.problem, case.time, 1 if case.halved == "space" else 2
    coarse = Run(problem, time, case.settings, save=2)
    if case.halved != "time":
        problem = replace(problem, mesh=refine(problem.mesh))
    finer = graded(time.end, stride * time.steps, time.grading)
    times = levels(finer, _Subdivided(case.settings.scheme, stride), problem.data.terms)
    fine = Run(problem, times, case.settings, save=2)
    difference, largest = difference_of(coarse.system.space, fine.system.space, case.norm), 0.0
    while True:
        if coarse.done or case.at == "all":
            largest = max(largest, difference(coarse.stepper.values(), fine.stepper.values()))
        if coarse.done:
            return Figures(largest, float(coarse.solution().norms.max()))
        coarse.advance()
        for _ in range(stride):
            fine.advance()


class _Subdivided(Scheme):
    """Asks for a scheme's grid with each step cut into `parts`.

    A shifted grid with more steps misses the coarse levels, unless its shift grows with them.
    """

    def __init__(self, scheme: Scheme, parts: int) -> None:
        self._scheme, self._parts = scheme, parts

    def order(self, alpha: float) -> float | None:
        return self._scheme.order(alpha)

    def grading_shift(self, grading: float) -> float:
        return self._parts * self._scheme.grading_shift(grading)
