"""The size of each adaptive step.

The solution should leave the chord of every step by about the same distance `eta`. On t^alpha
that is the grading 2/alpha, and elsewhere steps shrink with the root of the curvature.
"""

import math

import numpy as np

from fracfem.arrays import Array, padded
from fracfem.errors import SolveError
from fracfem.schemes.grids import SHORTEST_STEP
from fracfem.stepping.growth import Growth
from fracfem.stepping.stepper import Proposal, Stepper
from fracfem.stepping.watch import DataWatch

_REJECT = 2.0  # times eta
INSTANT = 1e-200  # a step in which nothing happens but a jump of the Dirichlet values


class Sizer:
    """Time is kept as the last break, `origin`, and the `age` since it.

    The solution leaves a break like age^alpha, which for small alpha needs steps far shorter
    than the spacing of floating-point numbers at the break. Such steps all end "at" the break.
    """

    STATE = ("origin", "age", "tau", "instant", "unresolved", "rejected", "_next")

    def __init__(self, watch: DataWatch, growth: Growth, alpha: float, stops: Array) -> None:
        self._watch, self._growth, self._alpha, self._stops = watch, growth, alpha, stops
        self.origin = self.age = self.tau = 0.0
        self.instant = False  # whether the last step was the jump of the Dirichlet values
        self.unresolved = self.rejected = 0
        self._next = float(stops[-1]) / 100

    def propose(self, stepper: Stepper, eta: float, pace: float) -> Proposal:
        """A step that meets `eta`, and is at most the share `pace` of the time to grow e-fold."""
        self.age += 0.0 if self.instant else self.tau
        if stepper.time > self.origin and stepper.time in stepper.breaks:
            self._restart(stepper)
        elif stepper.time > self.origin and not self.instant:
            self.age = stepper.time - self.origin
        wanted, before = self._next, self.tau
        while True:
            if not self.age and not self.instant and self._walls_jump(stepper):
                self.instant, self.tau = True, INSTANT
                return stepper.propose(stepper.time or INSTANT, INSTANT)
            time, tau = self._place(stepper, wanted)
            span = self._span(stepper, time)
            unseen = self._watch.unseen(*span, stepper.values) if span else 0.0
            if unseen > eta / 100 and self._found_jump(stepper, time):
                continue
            failure, shrink = None, 0.5 if self.age else 0.1
            if unseen <= _REJECT * eta or tau <= SHORTEST_STEP:
                try:
                    proposal = stepper.propose(time, tau)
                except SolveError as error:
                    failure, shrink = error, 0.25
                else:
                    bend, change = (m / eta for m in self._measure(stepper, proposal, before))
                    haste = (self._growth.share(stepper, proposal, pace) / pace) ** 2
                    bend, change = max(bend, haste), max(change, haste ** (self._alpha / 2))
                    excess = max(min(bend, change), haste)
                    if excess <= _REJECT or tau <= SHORTEST_STEP or self.blind:
                        self._plan(tau, wanted, bend, change)
                        return proposal
                    early = tau > 10 * self.age
                    shrink = max(excess ** (-1 / self._alpha), 1e-12) if early else excess**-0.5
                    shrink = max(shrink, min(self.age / tau, 0.1))
            self.rejected += 1
            if not self._found_jump(stepper, time):
                wanted = max(tau * shrink, SHORTEST_STEP)
                if wanted < 1e-14 * self.age or tau <= SHORTEST_STEP:
                    wanted = self._stall(stepper, failure)

    @property
    def blind(self) -> bool:
        """Whether these are the first levels after a start that no step could resolve."""
        return self.unresolved > 0 and 0 < self.age < 1e-235

    def _plan(self, tau: float, wanted: float, bend: float, change: float) -> None:
        """Size the next step from the two measures of this one, each over `eta`."""
        age = self.age + tau
        self._next = min(tau / math.sqrt(max(bend, 1e-6)), max(2 * tau, wanted))
        if tau > self.age:
            # Early on, leap to where age^alpha has changed by as much as is allowed.
            gain = (1 - (self.age / age) ** self._alpha) / max(change, 0.1)
            leap = age * math.expm1(min(math.log1p(gain) / self._alpha, 20))
            self._next = max(self._next, leap if leap > 1.3 * age else 0.0)
        if min(bend, change) > _REJECT:
            self.unresolved += 1
            self._next = max(tau, age / 2)
        self.tau, self.instant = tau, False

    def _measure(self, stepper: Stepper, proposal: Proposal, before: float) -> tuple[float, float]:
        """Two measures of the distance from the chord, of which the smaller counts.

        The first is tau^2 |u''| / 2. The second is the whole change, and serves while a step is
        longer than the age, when the slope before it says little. Its factors make the first
        steps of plain decay about as accurate as the later ones.
        """
        increment, tau = proposal.outcome.increment, proposal.equation.tau
        size = stepper.solver.norm(increment)
        if not self.age:
            return 2 * size, 2 * size
        change = 0.8 * size if tau > self.age else math.inf
        kink = increment - padded(stepper.increment, len(increment)) * (tau / before)
        return stepper.solver.norm(kink) * tau / (tau + before), change

    def _place(self, stepper: Stepper, tau: float) -> tuple[float, float]:
        """The end and the length of a step near `tau` that leaves no sliver before a stop."""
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
            system.walls(stepper.between_breaks(stepper.time or INSTANT)),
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
