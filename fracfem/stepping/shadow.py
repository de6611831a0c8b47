"""A second solution on finer steps, which runs beside an adaptive one and measures its error."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.stepping.stepper import Stepper


class Shadow:
    """Takes each step of the main run in two or more parts, with a second-order scheme.

    The main run's error is at most `safety` times their distance. Near a singularity halving
    would gain only 2^-alpha, so there the parts grow geometrically.
    """

    STATE = ("stepper",)

    def __init__(self, stepper: Stepper, alpha: float, safety: float) -> None:
        self.stepper, self._alpha, self._safety = stepper, alpha, safety

    def follow(self, main: Stepper, age: float, tau: float, *, whole: bool) -> float:
        """Catch up with a step that began `age` after the last break; estimate the main error."""
        start, self.stepper.breaks = self.stepper.time, main.breaks
        ends = np.ones(1) if whole else self._parts(age, tau)
        for end, share in zip(ends.tolist(), np.diff(ends, prepend=0.0).tolist(), strict=True):
            time = main.time if end == 1 else min(start + end * tau, math.nextafter(main.time, 0))
            self.stepper.accept(self.stepper.propose(max(time, start), share * tau))
        return self._safety * main.system.norm(main.values() - self.stepper.values())

    def _parts(self, age: float, tau: float) -> Array:
        """The ends of the parts, as shares of the step."""
        if not age:
            count = min(math.log2(20) / self._alpha, math.log2(tau / 1e-280), 200)
            return 0.5 ** np.arange(math.ceil(count), -1, -1.0)
        growth = math.log1p(tau / age)
        count = max(2, min(math.ceil(2 * growth), 20))
        ends = np.expm1(growth * np.arange(1, count + 1) / count)
        return ends / ends[-1]
