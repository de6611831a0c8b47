"""Carrying out the plans of a sweep."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice

from fracfem.errors import InputError, SolveError
from fracfem.stepping.threads import one_thread
from fracfem.studies.assess import assess
from fracfem.studies.case import Case, Figures
from fracfem.studies.ledger import Ledger
from fracfem.studies.plan import Plan
from fracfem.studies.pollution import spoiled
from fracfem.studies.results import Sweep
from fracfem.studies.workers import Workers


def conduct(
    plans: Sequence[Plan],
    workers: Workers,
    ledger: Ledger | None = None,
    progress: Callable[[], object] | None = None,
) -> Sweep:
    """Run the cases that the ledger lacks. `progress` is called for each case of the plans.

    A failed case is a gap in its table. Only if no row is left is the failure raised.
    """
    answers = iter(
        _figures([case for plan in plans for case in plan.cases], workers, ledger, progress)
    )
    figures = [list(islice(answers, len(plan.cases))) for plan in plans]
    studies = list(map(assess, plans, figures))
    if all(study.failed.all() for study in studies):
        kind = InputError if figures[0][0].bad_input else SolveError
        raise kind(f"Every run of the study failed. The first: {figures[0][0].failure}")

    # A cheap check can overstate pollution, so an alarm is confirmed on the finest row.
    checks = {
        k: replace(plan.rows[-1], halved=plan.check.halved)
        for k, (plan, study) in enumerate(zip(plans, studies, strict=True))
        if plan.check and spoiled(study.errors, study.pollution).any()
    }
    for k, answer in zip(checks, _figures(list(checks.values()), workers, ledger), strict=True):
        if answer.failure is None:
            studies[k] = assess(plans[k], [*figures[k][:-1], answer])
    return Sweep(studies)


def _figures(
    cases: Sequence[Case],
    workers: Workers,
    ledger: Ledger | None,
    progress: Callable[[], object] | None = None,
) -> list[Figures]:
    figures: dict[int, Figures] = {}

    def note(number: int, answer: Figures) -> None:
        figures[number] = answer
        if progress:
            progress()

    for number, case in enumerate(cases):
        if ledger and (stored := ledger.find(case)):
            note(number, stored)
    missing = {number: case for number, case in enumerate(cases) if number not in figures}
    # Cases on threads share one BLAS limit. Held here, it outlasts them all and is put back.
    with one_thread(), closing(workers(missing)) as answers:
        for number, answer in answers:
            if ledger:
                ledger.keep(cases[number], answer)
            note(number, answer)
    return [figures[number] for number in range(len(cases))]
