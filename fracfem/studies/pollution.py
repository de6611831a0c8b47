"""The error in space that lies under a study in time, or the reverse.

It is estimated from how much a run changes when the cells, or the steps, are halved. It hardly
depends on the row, so a cheap one serves. But a cheap row has a large error of the kind under
study, which changes a little too. An alarm is therefore confirmed on the finest row.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracfem.arrays import Array
from fracfem.studies import theory
from fracfem.studies.case import Axis, Case

_SHARE = 0.1  # This share of an error of order 2 lowers the observed order by 0.1.


def first_check(rows: Sequence[Case], axis: Axis) -> Case | None:
    """Differences of two runs need none: what the runs share cancels."""
    if axis == "both" or rows[0].halved:
        return None
    return replace(rows[0], halved="space") if axis == "time" else replace(rows[-2], halved="time")


def estimate(check: Case, difference: float, order_in_time: float | None) -> float:
    """Richardson's estimate of an error, from the difference that the check found."""
    if check.halved == "time":
        return difference / (1 - 0.5 ** (order_in_time or 1.0))
    order = theory.order_in_space(check.settings, check.norm)
    if check.norm == "h1" and check.settings.space == "galerkin":
        # The finer error is orthogonal to the difference, so the squares add.
        return difference / math.sqrt(1 - 0.25**order)
    return difference / (1 - 0.5**order)


def spoiled(errors: Array, pollution: float | None) -> Array:
    return np.zeros(len(errors), bool) if pollution is None else pollution > _SHARE * errors
