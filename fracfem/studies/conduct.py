"""Carrying out the plans of a sweep."""

from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice

from fracfem.errors import InputError, SolveError
from fracfem.studies.assess import assess
from fracfem.studies.case import Figures
from fracfem.studies.ledger import Ledger
from fracfem.studies.plan import Plan
from fracfem.studies.results import Sweep
from fracfem.studies.workers import Workers


def conduct(
    plans: Sequence[Plan],
    workers: Workers,
    ledger: Ledger | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Sweep:
    """Run the cases that the ledger lacks. `progress` is called once for every case.

    A failed case is a gap in its table. Only if no row is left is the failure raised.
    """
    cases = [case for plan in plans for case in plan.cases]
    figures: dict[int, Figures] = {}
    for number, case in enumerate(cases):
        if ledger and (stored := ledger.find(case)):
            figures[number] = stored
            progress()
    with closing(workers({k: case for k, case in enumerate(cases) if k not in figures})) as answers:
        for number, answer in answers:
            figures[number] = answer
            if ledger:
                ledger.keep(cases[number], answer)
            progress()
    in_order = (figures[number] for number in range(len(cases)))
    shares = [(plan, list(islice(in_order, len(plan.cases)))) for plan in plans]
    if all(row.error is None for plan, share in shares for row in share[: len(plan.rows)]):
        kind = InputError if figures[0].bad_input else SolveError
        raise kind(f"Every run of the study failed. The first: {figures[0].failure}")
    return Sweep([assess(plan, share) for plan, share in shares])
