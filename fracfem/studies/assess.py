"""From the figures of its cases to a study, with what a reader of the table must be told."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.reasons import OR_MEASURE
from fracfem.problem.orders import DistributedOrder
from fracfem.schemes.registry import scheme_name
from fracfem.studies import pollution, theory
from fracfem.studies.case import Figures
from fracfem.studies.plan import Plan
from fracfem.studies.results import Note, Study

_ROUNDING = 1e-12  # of the solution's size
_SOLVER = 1e-9  # likewise, for the solver "auto"
_STALLED = 0.25  # of the expected order
_LACKING = {
    (True, True): "Neither bound applies.",
    (True, False): "The sharp bound does not apply.",
    (False, True): "The paper's bound does not apply.",
}


def assess(plan: Plan, figures: Sequence[Figures]) -> Study:
    """`figures` are those of `plan.cases`."""
    case, rows = plan.rows[0], figures[: len(plan.rows)]
    alpha = case.problem.data.terms.leading
    in_time = theory.order_in_time(case.settings, alpha, plan.grading, plan.sigma, case.at)
    in_space = theory.order_in_space(case.settings, case.norm)
    check, change = plan.check, figures[-1].error
    hidden = pollution.estimate(check, change, in_time) if check and change is not None else None
    study = Study(
        scheme=scheme_name(case.settings.scheme),
        alpha=case.problem.alpha,
        grading=plan.grading,
        axis=plan.axis,
        norm=case.norm,
        at=case.at,
        exact=case.halved is None,
        steps=np.array([row.time.steps for row in plan.rows]),
        h=np.array(plan.h),
        errors=np.array([row.error for row in rows], dtype=float),
        expected_order=_expected(plan, in_time, in_space),
        sigma=plan.sigma,
        _sigma_source=plan.sigma_source,
        bounds=np.array([row.bound for row in rows], dtype=float),
        log10_paper=np.array([row.log10_paper for row in rows], dtype=float),
        violated=np.array([row.violated for row in rows]),
        pollution=hidden,
        notes=(),
    )
    doubts = list(_doubts(plan, study, figures))
    notes = [*_reported(rows), *(doubts or _stall(study)), *_on_bounds(study, rows)]
    if isinstance(study.alpha, DistributedOrder) and plan.axis != "space":
        text = "A distributed order adds logarithms, which the expected order leaves out."
        notes.append(Note(text, tuple(range(1, len(rows)))))
    return replace(study, notes=tuple(notes))


def _expected(plan: Plan, in_time: float | None, in_space: float) -> float | None:
    if plan.axis == "space":
        return in_space
    if plan.axis == "time" or in_time is None:
        return in_time
    more_steps = plan.rows[-1].time.steps / plan.rows[-2].time.steps
    return min(in_time, in_space * math.log(plan.h[-2] / plan.h[-1]) / math.log(more_steps))


def _reported(rows: Sequence[Figures]) -> Iterator[Note]:
    texts = [
        [*row.warnings, *([f"The run failed. {row.failure}"] * (row.error is None))] for row in rows
    ]
    for text in dict.fromkeys(text for some in texts for text in some):
        yield Note(text, _where(text in some for some in texts), serious=True)


def _doubts(plan: Plan, study: Study, figures: Sequence[Figures]) -> Iterator[Note]:
    """Errors from other causes than the one under study."""
    size = max(row.size for row in figures)
    rounded = study.errors <= _ROUNDING * size
    if rounded.any():
        text = "The error is at the level of rounding, so the order means nothing."
        yield Note(text, _where(rounded))
    blurred = (study.errors <= _SOLVER * size) & ~rounded
    if blurred.any() and plan.rows[0].settings.solver == "auto":
        text = "The error is near the tolerance of the fast solver. Confirm it with solver 'lu'."
        yield Note(text, _where(blurred), serious=True)
    if plan.check is None or np.isnan(study.errors).all():
        return
    other, remedy = {
        "time": ("space", "Use a finer mesh or degree 2."),
        "space": ("time", "Use more steps."),
    }[plan.axis]
    if study.pollution is None:
        text = (
            f"The error in {other} may pollute this study in {plan.axis}. The run that measures "
            f"it failed: {figures[-1].failure}"
        )
        yield Note(text, _where(np.isfinite(study.errors)), serious=True)
    elif (polluted := pollution.spoiled(study.errors, study.pollution) & ~rounded).any():
        text = (
            f"The error in {other}, about {study.pollution:.1e}, pollutes this study in "
            f"{plan.axis}. {remedy}"
        )
        yield Note(text, _where(polluted), serious=True)


def _stall(study: Study) -> Iterator[Note]:
    expected = study.expected_order or 0.2
    if study.orders[-1] < _STALLED * expected:
        cause = "the exact solution solves this problem on this domain, and that " * study.exact
        text = f"The error hardly falls. Check that {cause}the runs are fine enough for the data."
        # Low orders, as on uniform steps at small alpha, set in too late to warn of this.
        yield Note(text, (len(study.errors) - 1,), serious=expected >= 1)


def _on_bounds(study: Study, rows: Sequence[Figures]) -> Iterator[Note]:
    if study.violated.any():
        text = "A Grönwall bound that applies is violated. Do not trust these figures."
        yield Note(text, _where(study.violated), serious=True)
    for kind, verdict in _LACKING.items():
        lacking = _where((bool(row.sharp_reasons), bool(row.reasons)) == kind for row in rows)
        if lacking:
            # The reasons of the rows mostly differ in their numbers alone.
            texts = [
                " ".join(dict.fromkeys(rows[k].sharp_reasons + rows[k].reasons)) for k in lacking
            ]
            place = "In the last such row: " * (len(set(texts)) > 1)
            yield Note(verdict, lacking, detail=place + texts[-1].replace(OR_MEASURE, ""))


def _where(flags: Iterable[bool] | Array) -> tuple[int, ...]:
    return tuple(k for k, flag in enumerate(flags) if flag)
