"""Steps over all degrees of freedom, with the factors of an earlier step as preconditioner.

A guess from the last increments is corrected by Anderson's method, which is GMRES on a linear
problem, until the residual is harmless. The factors are renewed when that has become the cheaper
way, and the reference solver takes any step on which the iteration fails.
"""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import SolveError
from fracfem.space.factors import Factoriser
from fracfem.space.system import System
from fracfem.stepping.accuracy import Accuracy
from fracfem.stepping.direct import Direct
from fracfem.stepping.residual import Residual
from fracfem.stepping.solver import LEAST_NORM, Equation, Outcome, Stats
from fracfem.stepping.trend import Trend

_TOLERANCE = 1e-10
_ROUNDING = 2e-14  # no correction is asked to be smaller than this share of the norm
_SHIFT_RATIO = 4.0


class Iterative(Direct):
    STATE = (*Direct.STATE, "_largest", "_slope", "_counts", "_pause", "_failures")

    def __init__(
        self, system: System, stats: Stats, factoriser: Factoriser, accuracy: Accuracy
    ) -> None:
        super().__init__(system, stats, factoriser)
        self._accuracy = accuracy
        self._trend = Trend(system.size, depth=7)
        self._largest, self._slope = LEAST_NORM, 0.0
        self._counts = np.zeros(0)  # iterations of each step since the factorisation
        self._pause = self._failures = 0

    @property
    def path(self) -> str:
        return f"preconditioned {self._factoriser.kind}"

    def step(self, y: Array, equation: Equation) -> Outcome:
        residual = Residual(self.system, y, equation)
        self._largest = max(self._largest, self.system.norm(y))
        exact = self._factoriser.kind != "multigrid"
        renew = self._stale(residual.shift)
        outcome = None
        if self._pause:
            self._pause -= 1
        elif not (exact and (self._unchanged(residual) or (renew and not self.system.reaction))):
            outcome = self._attempt(residual, renew)
            # After each failure in a row, wait twice as long before the next try.
            self._failures = 0 if outcome else min(self._failures + 1, 6)
            self._pause = 2**self._failures - 1 if exact else 0
        if outcome is None:
            outcome, self._counts = self._directly(residual), np.zeros(0)
        self._slope = max(self._slope, outcome.slope)
        return outcome

    def _attempt(self, residual: Residual, renew: bool) -> Outcome | None:
        increment = residual.start(self._trend.extrapolated(residual.equation.tau))
        try:
            outcome = None
            if not renew:
                # Newton's method would factorise more than once.
                budget = self._factoriser.cost * (1.0 if self.system.reaction else 0.6)
                increment, outcome = self._iterate(residual, increment, budget)
            if outcome is None and (renew or self.system.reaction):
                self._factorise(residual, increment)
                self._counts = np.zeros(0)
                _, outcome = self._iterate(residual, increment, 15)
        except SolveError:
            return None
        # With a slope this steep the root need not be the one that Newton's method finds.
        steep = outcome and outcome.slope >= residual.shift + self._accuracy.decay
        return None if steep and self.system.reaction else outcome

    def _stale(self, shift: float) -> bool:
        counts, decay = self._counts, max(self._accuracy.decay, 0.0)
        ratio = (self._shift + decay) / (shift + decay)
        if self._factors is None or not 1 / _SHIFT_RATIO < ratio < _SHIFT_RATIO:
            return True
        # Renew once a step costs more than the mean, factorisation included.
        return len(counts) > 0 and counts[-1] * len(counts) > self._factoriser.cost + counts.sum()

    def _iterate(
        self, residual: Residual, increment: Array, budget: float
    ) -> tuple[Array, Outcome | None]:
        system, accuracy, equation = self.system, self._accuracy, residual.equation
        resistance, decay = accuracy.resistance(equation.time), max(accuracy.decay, 0.0)
        harm = max(self._shift, residual.shift) + decay
        tolerance = _TOLERANCE / accuracy.growth(self._slope)
        limit = max(int(budget), 7)
        points, corrections = np.empty((2, limit, system.size))
        best, smallest, first, noise = increment, np.inf, 0.0, 0.0
        for count in range(limit):
            r = residual(increment)
            if not np.isfinite(r).all():
                break
            scale = max(self._largest, system.norm(residual.u + increment))
            allowed = max(tolerance * resistance, _ROUNDING * harm) * scale
            done = residual.size(r) <= allowed
            if not done:
                correction = self._correction(residual, r, 1e-3)
                size = system.norm(correction)
                if smallest / 3 < size < 1e-8 * scale and not (noise or residual.careful):
                    noise = self._noise(residual, increment)
                done = size * harm <= allowed or size <= noise
            if done:
                self._counts = np.append(self._counts, count)
                return increment, residual.outcome(increment, r)
            if size < smallest:
                best, smallest = increment, size
            first = first or size
            reachable = smallest * (smallest / first) ** (limit / max(count, 1) - 1)
            if count >= 2 and reachable > max(allowed / harm, noise, 1e-12 * scale):
                break  # at this rate the budget will not do
            points[count], corrections[count] = increment + correction, correction
            increment = _anderson(points[: count + 1], corrections[: count + 1])
        return best, None

    def _noise(self, residual: Residual, increment: Array) -> float:
        """The size of a correction that is rounding alone."""
        r, free = np.zeros(self.system.size), self.system.free
        r[free] = self._accuracy.rounding(residual.value(increment), residual.equation.t)
        r[free] *= np.random.default_rng(0).standard_normal(len(free))
        return 2 * self.system.norm(self._correction(residual, r, 1e-2))


def _anderson(points: Array, corrections: Array) -> Array:
    """The affine combination of the corrected points whose correction is least."""
    if len(points) == 1:
        return points[0].copy()
    changes = np.diff(corrections, axis=0)
    gram = changes @ changes.T
    scale = np.sqrt(np.diag(gram)) + 1e-150
    weights = np.linalg.lstsq(
        gram / np.outer(scale, scale), changes @ corrections[-1] / scale, rcond=1e-12
    )[0]
    return points[-1] - (weights / scale) @ np.diff(points, axis=0)
