"""How fast the solution grows, against the length of a step.

A seed far below the tolerance can grow past it. Steps too long for that growth lose the seed,
and so does the finer solution beside them, so no measure of absolute change would notice.
"""

import math

import numpy as np

from fracfem.space.spectrum import growth_rate, may_grow
from fracfem.space.system import System
from fracfem.stepping.stepper import Proposal, Stepper


class Growth:
    def __init__(self, system: System, end: float) -> None:
        self._system, self._terms = system, system.data.terms
        self._most, self._least = may_grow(system, end), -math.inf
        if system.operator.constant and self._most > self._terms.rate(end):
            self._most = growth_rate(system, end)
            if not system.reaction and math.isfinite(self._most):
                self._least = self._most  # the fastest mode counts even while it is hidden

    def share(self, stepper: Stepper, proposal: Proposal, enough: float) -> float:
        """The step over the time in which its change grows e-fold; 0 if far below `enough`."""
        system, (equation, outcome, y, _) = self._system, proposal
        rate, alpha = self._terms.rate(equation.tau), self._terms.leading
        most = self._most if system.operator.constant else may_grow(system, equation.t)
        most += outcome.slope
        if most <= rate * (enough / 4) ** alpha or not outcome.increment.any():
            return 0.0
        growth = self._least
        if growth < most:
            change = np.zeros(system.size)
            change[system.free] = stepper.solver.expand(outcome.increment)[system.free]
            change /= system.norm(change) or 1.0
            growth = -float(change @ (system.K(equation.t) @ change))
            if system.reaction:
                rule, slope = system.space.rule, system.reaction_slope(y, equation.t)
                growth += float(np.vdot(rule.w * slope, rule.values(change) ** 2))
        return min(max(min(growth, most), 0.0) / rate, 1e3**alpha) ** (1 / alpha)
