"""Time grids: graded, adaptive, or given level by level."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracfem import checks, limits
from fracfem.arrays import Array
from fracfem.errors import InputError, warn
from fracfem.problem.orders import Terms
from fracfem.schemes.base import Scheme

#: Kernels reach 1/tau, and their products with the data must stay far from overflow.
SHORTEST_STEP = 1e-250


@dataclass(frozen=True)
class Graded:
    end: float
    steps: int
    grading: float | None


@dataclass(frozen=True)
class Adaptive:
    end: float
    tol: float
    breaks: tuple[float, ...]


def graded(end: float, steps: int, grading: float | None = None) -> Graded:
    """The levels t_n = end (n/steps)^grading.

    With `grading=None` the scheme gets the grid that gives it its full order on solutions that
    start like t^alpha. `grading=1` is uniform.
    """
    end, steps = checks.positive(end, "end"), checks.count(steps, "steps", most=limits.STEPS)
    if grading is not None:
        grading = checks.number(grading, "grading")
        if grading < 1:
            raise InputError(f"grading must be at least 1 (uniform steps), not {grading:g}.")
    if (grading or 1) > _steepest(end, steps):
        raise InputError(
            f"The first step, end * (1/{steps})^{grading or 1:g}, underflows: it is below "
            f"{SHORTEST_STEP:g}. Use a grading of at most {_steepest(end, steps):.3g}."
        )
    return Graded(end, steps, grading)


def adaptive(end: float, tol: float, breaks: Iterable[float] = ()) -> Adaptive:
    """Steps chosen so that the L2 error in time stays below `tol` at every level.

    `breaks` are the times at which the data jump.
    """
    end, tol = checks.positive(end, "end"), checks.positive(tol, "tol")
    return Adaptive(end, tol, tuple(t for t in moments(breaks, "breaks", end) if 0 < t < end))


def moments(values: Any, name: str, end: float) -> list[float]:
    """A user's list of times in [0, end], sorted and without repeats."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must be a list of times, such as [0.5], not {values!r}.")
    times = sorted({checks.number(value, f"Each time in {name}") for value in values})
    outside = [t for t in times if not 0 <= t <= end]
    if outside:
        raise InputError(f"{name} has the time {outside[0]!r}. Keep within 0 and the end, {end!r}.")
    return times


def automatic_grading(scheme: Scheme, terms: Terms) -> float:
    """The grading that restores the scheme's order; a scheme that states none counts as L1."""
    alpha = terms.leading
    return max((scheme.order(alpha) or 2 - alpha) / alpha, 1.0)


def levels(time: Any, scheme: Scheme, terms: Terms) -> Array:
    """t_0..t_N of a graded grid, or of a user's sequence after checks."""
    if isinstance(time, Adaptive):
        raise InputError("An adaptive grid has no levels until it is solved. Use solution.times.")
    if not isinstance(time, Graded):
        return _checked(time)
    grading, shift = time.grading, 0.0
    if grading is None:
        grading, steepest = automatic_grading(scheme, terms), _steepest(time.end, time.steps)
        if grading > steepest:
            warn(
                f"The grading {grading:.4g} that alpha = {terms.leading:g} calls for would make "
                f"the first step underflow. Using {steepest:.4g}, which lowers the order."
            )
            grading = steepest
        shift = scheme.grading_shift(grading)
    powers = ((np.arange(time.steps + 1) + shift) / (time.steps + shift)) ** grading
    return time.end * ((powers - powers[0]) / (1 - powers[0]))


def _steepest(end: float, steps: int) -> float:
    return math.log(min(end, 1) / SHORTEST_STEP) / math.log(max(steps, 2)) * (1 - 1e-9)


def _checked(time: Any) -> Array:
    try:
        t = np.array(time, dtype=float)
    except (TypeError, ValueError):
        t = np.zeros(0)
    if t.ndim != 1 or len(t) < 2 or not np.isfinite(t).all():
        raise InputError(
            "time must be graded(end, steps), adaptive(end, tol), or a sequence of at least "
            "two finite levels."
        )
    checks.count(len(t) - 1, "The number of steps", most=limits.STEPS)
    if t[0] != 0:
        raise InputError(f"The time levels must start at 0, not at {t[0]:g}.")
    n = int(np.argmax(np.diff(t) < SHORTEST_STEP))
    if t[n + 1] - t[n] < SHORTEST_STEP:
        raise InputError(
            f"The time levels must increase, by at least {SHORTEST_STEP:g}, but level {n} is "
            f"{float(t[n])!r} and the next is {float(t[n + 1])!r}."
        )
    return t
