"""The size of each adaptive step.

The solution should leave the chord of every step by about the same distance `eta`. On t^alpha
that is the grading 2/alpha, and elsewhere steps shrink with the root of the curvature.
"""

import math

import numpy as np

from fracfem.arrays import Array, padded
from fracfem.errors import SolveError
from fracfem.schemes.grids import SHORTEST_STEP
from fracfem.stepping.stepper import Proposal, Stepper
from fracfem.stepping.watch import DataWatch

P = dict(first=0.5, reject=2.5, cap=2.0, early=10.0)
_INSTANT = 1e-200  # a step in which nothing happens but a jump of the Dirichlet values


class Sizer:
    """Time is kept as the last break, `origin`, and the `age` since it.

    The solution leaves a break like age^alpha, which for small alpha needs steps far shorter
    than the spacing of floating-point numbers at the break. Such steps all end "at" the break.
    """

    STATE = ("origin", "age", "tau", "instant", "unresolved", "rejected", "_next")

    def __init__(self, watch: DataWatch, alpha: float, stops: Array) -> None:
        self._watch, self._alpha, self._stops = watch, alpha, stops
        self.origin = self.age = self.tau = 0.0
        self.instant = False  # whether the last step was the jump of the Dirichlet values
        self.unresolved = self.rejected = 0
        self._next = float(stops[-1]) / 100

    def propose(self, stepper: Stepper, eta: float, largest: float) -> Proposal:
        """A step that meets `eta`. `largest` is the largest norm so far."""
        self.age += 0.0 if self.instant else self.tau
        if stepper.time > self.origin and stepper.time in stepper.breaks:
            self._restart(stepper)
        elif stepper.time > self.origin:
            self.age = stepper.time - self.origin
        wanted, before = self._next, self.tau
        while True:
            if not self.age and not self.instant and self._walls_jump(stepper):
                self.instant, self.tau = True, _INSTANT
                return stepper.propose(stepper.time or _INSTANT, _INSTANT)
            time, tau = self._place(stepper, wanted)
            middle, worst, abrupt = self._look(stepper, time)
            if abrupt and self._found_jump(stepper, time):
                continue
            unseen = worst > max(4 * middle, min(0.01, eta / (largest or eta)))
            failure, shrink = None, 0.5
            if not (unseen or (self.age and worst > 0.2)):
                try:
                    proposal = stepper.propose(time, tau)
                except SolveError as error:
                    failure, shrink = error, 0.25
                else:
                    excess = self._excess(stepper, proposal, before) / eta
                    if excess <= P["reject"] or tau <= SHORTEST_STEP:
                        self._plan(tau, wanted, excess)
                        return proposal
                    power = 0.5 if self.age else 1 / self._alpha
                    shrink = max(excess**-power, 0.1 if self.age else 1e-12)
            self.rejected += 1
            if not self._found_jump(stepper, time):
                wanted = max(tau * shrink, SHORTEST_STEP)
                if wanted < 1e-14 * self.age or tau <= SHORTEST_STEP:
                    wanted = self._stall(stepper, failure)

    def _plan(self, tau: float, wanted: float, excess: float) -> None:
        self.unresolved += excess > P["reject"]
        # Steps may outgrow each other fast only while they are as long as the age.
        most = P["early"] if tau > self.age / 2 else P["cap"]
        self._next = min(tau / math.sqrt(max(excess, 1e-6)), max(most * tau, wanted))
        if excess > P["reject"]:
            self._next = tau
        self.tau, self.instant = tau, False

    def _excess(self, stepper: Stepper, proposal: Proposal, before: float) -> float:
        """tau^2 |u''| / 2; or on a first step, which has no slope before it, the whole change."""
        increment, tau = proposal.outcome.increment, proposal.equation.tau
        if not self.age:
            return P["first"] * stepper.solver.norm(increment)
        change = increment - padded(stepper.increment, len(increment)) * (tau / before)
        return stepper.solver.norm(change) * tau / (tau + before)

    def _place(self, stepper: Stepper, tau: float) -> tuple[float, float]:
        """The end and the length of a step near `tau` that does not leave a sliver before a stop."""
        now, breaks = stepper.time, stepper.breaks
        stop = float(self._stops[np.searchsorted(self._stops, now, side="right")])
        ahead = breaks[(breaks > now) & (breaks <= stop * (1 + 1e-12))]
        stop = float(ahead[0]) if len(ahead) else stop
        left = (stop - now) if now > self.origin else (stop - self.origin) - self.age
        if left <= 1.05 * tau:
            return stop, left
        if left < 4 * tau:
            tau = left / math.ceil(left / tau)
        if now == self.origin and tau < 64 * math.ulp(now):
            return now, tau
        if now == self.origin:
            time = now + (self.age + tau)
            return time, (time - now) - self.age
        time = max(now + tau, math.nextafter(now, stop))
        return time, time - now

    def _span(self, stepper: Stepper, time: float) -> tuple[float, float] | None:
        start = stepper.between_breaks(stepper.time or time * 1e-9)
        stop = stepper.between_breaks(time)
        return (start, stop) if self._watch.active and start < stop else None

    def _look(self, stepper: Stepper, time: float) -> tuple[float, float, bool]:
        span = self._span(stepper, time)
        return self._watch.bends(*span) if span else (0.0, 0.0, False)

    def _found_jump(self, stepper: Stepper, time: float) -> bool:
        span = self._span(stepper, time)
        jump = self._watch.jump(*span) if span else None
        if jump is None or jump in stepper.breaks:
            return False
        stepper.breaks = np.union1d(stepper.breaks, [jump])
        if jump == stepper.time:
            self._restart(stepper)
        return True

    def _walls_jump(self, stepper: Stepper) -> bool:
        system = stepper.system
        if system.walls.constant:
            return False
        now, after = (
            stepper.values()[system.fixed],
            system.walls(stepper.between_breaks(stepper.time or _INSTANT)),
        )
        return bool(
            np.abs(after - now).max()
            > 1e-9 * np.abs(after).max() + 1e-9 * np.abs(now).max() + 1e-12
        )

    def _restart(self, stepper: Stepper) -> None:
        self.origin, self.age = stepper.time, 0.0

    def _stall(self, stepper: Stepper, failure: SolveError | None) -> float:
        """Steps have shrunk to nothing: a blow-up, or a point where the data are singular."""
        if stepper.system.reaction or failure or stepper.time == self.origin:
            raise SolveError(
                "The steps have shrunk to nothing: the solution seems to blow up at this time."
            )
        stepper.breaks = np.union1d(stepper.breaks, [stepper.time])
        self._restart(stepper)
        return self.tau
