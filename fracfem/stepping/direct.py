"""The reference solver: one factorisation per step, or per Newton step."""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import SolveError
from fracfem.space.factors import Factoriser, Solve
from fracfem.space.system import System
from fracfem.stepping.residual import Residual
from fracfem.stepping.solver import Equation, Outcome, Solver, Stats
from fracfem.stepping.trend import Trend

_NEWTON_STEPS = 40
_SAME_SHIFT = 1e-10  # uniform steps differ this much by rounding
_FOLD = 0.99  # a slope past this share of the shift all but makes the Jacobian singular
_CAUSES = "Either the solution blows up here, or the step is too long for the reaction"


class Direct(Solver):
    """`linearise` replaces Newton's method by its first step, from "previous" or "trend"."""

    STATE: tuple[str, ...] = ("_trend", "_entries", "_shift")

    def __init__(
        self, system: System, stats: Stats, factoriser: Factoriser, linearise: str | None = None
    ) -> None:
        super().__init__(system, stats)
        self._factoriser, self._linearise = factoriser, linearise
        self._trend = Trend(system.size, depth=int(linearise == "trend"))
        self._factors: Solve | None = None
        self._entries, self._shift = np.zeros(0), 0.0  # of the matrix that they belong to

    @property
    def path(self) -> str:
        return self._factoriser.kind

    def restored(self) -> None:
        if self._shift:
            self._factors = self._factoriser(self._entries, symmetric=self.system.symmetric)

    def accept(self, tau: float, increment: Array) -> None:
        self._trend.add(tau, increment)

    def step(self, y: Array, equation: Equation) -> Outcome:
        return self._directly(Residual(self.system, y, equation))

    def _directly(self, residual: Residual) -> Outcome:
        if self.system.reaction and not self._linearise:
            about = increment = self._newton(residual)
        else:
            trend = self._linearise == "trend"
            about = residual.start(self._trend.linear(residual.equation.tau) if trend else None)
            if not self._unchanged(residual):
                self._factorise(residual, about)
            increment = about + self._correction(residual, residual(about))
            if residual.careful and not self._linearise:
                increment += self._correction(residual, residual(increment))
        outcome = residual.outcome(increment, residual(increment))
        slope = residual.slope(about).max() if self._linearise else outcome.slope
        if slope > _FOLD * residual.shift:
            self._check_branch(residual, about, increment)
        return outcome

    def _unchanged(self, residual: Residual) -> bool:
        """Whether the factors at hand are those of this step."""
        system = self.system
        same = abs(self._shift / residual.shift - 1) < _SAME_SHIFT
        return same and system.operator.constant and not system.reaction

    def _factorise(self, residual: Residual, increment: Array) -> None:
        entries = self.system.free_entries(residual.jacobian(increment))
        if not np.isfinite(entries).all():
            raise SolveError(f"The reaction has no finite derivative at u. {_CAUSES}.")
        self._factors = None  # frees the old ones first
        self._factors = self._factoriser(entries, symmetric=self.system.symmetric)
        self._entries, self._shift = entries, residual.shift
        self.stats["factorisations"] += 1

    def _correction(self, residual: Residual, r: Array, rtol: float = 1e-13) -> Array:
        assert self._factors is not None
        self.stats["solves"] += 1
        correction, free = np.zeros(len(r)), self.system.free
        correction[free] = self._factors(r[free], rtol) / residual.share
        return correction

    def _newton(self, residual: Residual) -> Array:
        """Damped until the next correction is the smaller one (Deuflhard's test)."""
        increment = residual.start()
        r = residual(increment)
        if not np.isfinite(r).all():
            raise SolveError(f"The reaction is not finite at the present u. {_CAUSES}.")
        for _ in range(_NEWTON_STEPS):
            self._factorise(residual, increment)
            correction = self._correction(residual, r)
            size = np.abs(correction).max()
            scale = max(np.abs(residual.u).max(), np.abs(increment + correction).max())
            if size <= 1e-11 * scale:
                return increment + correction
            for damping in 0.5 ** np.arange(12):
                trial = increment + damping * correction
                r = residual(trial)
                if np.isfinite(r).all():
                    following = self._correction(residual, r)
                    left = np.abs(following).max()
                    # Past 1e-8 a correction that no longer shrinks is rounding.
                    if left <= 1e-14 * scale or (size <= 1e-8 * scale and left > size / 4):
                        return trial + following
                    if left <= (1 - damping / 4) * size:
                        break
            else:
                break
            increment = trial
        raise SolveError(f"Newton's method does not converge. {_CAUSES}.")

    def _check_branch(self, residual: Residual, about: Array, increment: Array) -> None:
        """Past a blow-up the step's equation keeps roots that belong to no solution."""
        change = np.zeros(len(increment))
        change[self.system.free] = increment[self.system.free]
        entries = residual.jacobian(about) - (1 - _FOLD) * residual.shift * self.system.mass
        jacobian = self.system.space.pattern.matrix(entries)
        moved = np.abs(change).max() > 1e-9 * np.abs(residual.u).max()
        if moved and not change @ (jacobian @ change) > 0:
            raise SolveError(f"The reaction grows faster than the step can follow. {_CAUSES}.")
