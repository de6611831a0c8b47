"""Steps chosen from a tolerance on the global error in time.

A local rule sizes the steps, and a finer solution beside the run measures the global error that
they cause. If that misses the tolerance, or is needlessly far below it, the run starts again
with the local rule scaled to suit. So errors that grow, or that the equation forgets, count as
they are.
"""

import math
from dataclasses import replace

import numpy as np

from fracfem import limits
from fracfem.arrays import Array
from fracfem.errors import InputError, SolveError, warn
from fracfem.schemes.alikhanov import Alikhanov
from fracfem.schemes.base import Scheme
from fracfem.schemes.grids import Adaptive
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.schemes.registry import scheme_name
from fracfem.space.system import System
from fracfem.stepping.cautions import is_rough
from fracfem.stepping.choice import Outlook
from fracfem.stepping.control import Control
from fracfem.stepping.frames import Frames
from fracfem.stepping.growth import Growth
from fracfem.stepping.settings import Settings
from fracfem.stepping.shadow import Shadow
from fracfem.stepping.sizing import Sizer
from fracfem.stepping.solver import Stats
from fracfem.stepping.stepper import Proposal, Stepper
from fracfem.stepping.watch import DataWatch

_AIM, _MOST = 0.65, 0.85  # of tol, for the estimate; the rest is the margin for its own error
_ATTEMPTS = 7
_MOST_STEPS = 2_000_000  # an attempt that would need more is not begun


def adaptive_scheme(scheme: Scheme) -> Scheme:
    """The form of the scheme that stands steps which shrink abruptly."""
    if not isinstance(scheme, PiecewiseScheme):
        raise InputError(
            f"The scheme {scheme_name(scheme)!r} cannot choose its steps from a tolerance. Use "
            "'alikhanov', 'l1' or their fast forms, or give the steps."
        )
    return replace(scheme, _cut=2.0) if isinstance(scheme, Alikhanov) else scheme


class AdaptiveSteps(Control):
    STATE = (
        *("_eta", "_attempts", "_failed", "_previous", "_stopped"),
        *("_estimate", "_held", "_largest", "_loosest", "_steps", "_sizer", "_shadow"),
    )
    remedy = "If the solution does blow up, end the run before this time."

    def __init__(
        self,
        time: Adaptive,
        system: System,
        settings: Settings,
        stats: Stats,
        initial: Array,
        frames: Frames,
    ) -> None:
        self._time, self._system, self._stats, self._initial = time, system, stats, initial
        self._alpha = system.data.terms.leading
        self._order = settings.scheme.order(self._alpha) or 1.0
        self._fine = replace(
            settings, scheme=adaptive_scheme(Alikhanov()), solver="auto", nonlinear="newton"
        )
        self.outlook = Outlook(time.end, 2000, time.end / 50, uniform=False)
        self.scheme = settings.scheme
        self._watch, self._growth = DataWatch(system, time.end), Growth(system, time.end)
        landed = frames.exact and frames.marks is not None
        self._stops = np.array(frames.marks if landed else [time.end])
        # A first guess, which suits plain decay by a hundred times tol.
        self._eta = self._guess = time.tol * 1.9 / self._alpha * 0.01 ** (2 / self._order - 1)
        self._attempts, self._stopped = 0, math.inf  # where the last failed attempt ended
        self._failed = self._previous = math.inf  # eta and error over tol, at the last miss

    def start(self, stepper: Stepper) -> None:
        stepper.breaks = np.array(self._time.breaks, dtype=float)
        fine = Stepper(self._system, self._fine, self.outlook, self._stats, self._initial)
        # Halving gives 4/3 at second order, but Alikhanov's coarse steps fall short of that order.
        self._shadow = Shadow(fine, self._alpha, 1.7 if self._order == 2 else 4 / 3)
        self._sizer = Sizer(self._watch, self._growth, self._alpha, self._stops)
        self._attempts += 1
        self._estimate = self._held = self._loosest = 0.0
        self._steps, self._largest = 0, stepper.solver.norm(stepper.y)

    def propose(self, stepper: Stepper) -> Proposal:
        # The first attempt is kept short enough to find out whether the tolerance is in reach.
        eta = max(self._eta, (1e-8 if self._attempts == 1 else 1e-14) * self._largest)
        self._loosest = max(self._loosest, eta)
        # An attempt that is far off goes on only to see where it ends, perhaps in a blow-up.
        meant = self._time.tol * (eta / self._eta) ** (self._order / 2)
        eta = max(eta, min(eta * self._estimate / (300 * meant), 1e-2 * self._largest))
        if self._steps >= limits.STEPS:
            raise SolveError(f"That is the limit on steps. Loosen tol = {self._time.tol:g}.")
        return self._sizer.propose(stepper, eta, 0.3 * min(math.sqrt(eta / self._guess), 1.0))

    def accepted(self, stepper: Stepper) -> None:
        sizer = self._sizer
        self._steps += 1
        self._largest = max(self._largest, stepper.solver.norm(stepper.y))
        error = self._shadow.follow(stepper, sizer.age, sizer.tau, whole=sizer.instant)
        if stepper.time > sizer.origin and not (sizer.unresolved and sizer.age < 1e-200):
            self._estimate = max(self._estimate, error)
        if self._estimate <= self._time.tol:
            self._held = stepper.time
        self._stats.update(
            tol=self._time.tol,
            error_estimate=self._estimate,
            attempts=self._attempts,
            rejected=sizer.rejected,
        )

    def progress(self, stepper: Stepper) -> float:
        return (stepper.time / self._time.end) ** (self._alpha / 2)

    def again(self, stepper: Stepper) -> bool:
        return stepper.time >= self._time.end and not self._satisfied()

    def again_after_failure(self, stepper: Stepper) -> bool:
        """A coarse attempt can blow up where the solution does not: see if the time settles."""
        moved, self._stopped = abs(stepper.time - self._stopped), stepper.time
        settled = 3 * moved < self._time.end - stepper.time
        if settled or self._estimate <= self._time.tol or self._attempts >= _ATTEMPTS:
            return False
        self._eta = self._loosest / 10
        return self._steps < _MOST_STEPS / 10

    def _satisfied(self) -> bool:
        ratio, order = self._estimate / self._time.tol, self._order
        eta = self._loosest * min(max((_AIM / max(ratio, 1e-9)) ** (2 / order), 1e-5), 100.0)
        if ratio <= _MOST:
            wasteful = 0 < ratio < _AIM * 1.5**-order and self._steps > 4 + len(self._stops)
            self._eta = min(eta, math.sqrt(self._eta * self._failed))
            return self._finish() if not wasteful or self._attempts >= 3 else False
        stuck = ratio > 0.9 * self._previous and self._loosest < self._failed / 100
        needed = self._steps * (ratio / _AIM) ** (1 / order)
        if stuck or self._attempts >= _ATTEMPTS or needed > _MOST_STEPS:
            return self._finish()
        # A second miss shows that the error does not follow eta as it should: cut deeper.
        self._eta = eta if math.isinf(self._failed) else eta / 2
        self._failed, self._previous = self._loosest, ratio
        return False

    def _finish(self) -> bool:
        if self._estimate > self._time.tol:
            warn(self.notes()[0])
        if self._sizer.unresolved:
            warn(self.notes()[1])
        return True

    def notes(self) -> tuple[str, ...]:
        tol, estimate = self._time.tol, self._estimate
        notes = [
            f"tol = {tol:g} is met: the largest error in time is {estimate:.2g}. That is an "
            "estimate, from a second solution on finer steps."
            if estimate <= tol
            else f"tol = {tol:g} is met only up to t = {self._held:.6g}; later the error in time "
            f"is estimated at up to {estimate:.2g}. Loosen tol or end earlier"
            + ("." if self._order == 2 else ", or use 'alikhanov'.")
        ]
        if self._sizer.unresolved:
            notes.append(
                "No first step that floating point can hold resolves the start: the solution "
                "changes by more than tol at once. Levels within 1e-200 of it may miss tol."
            )
        found = np.setdiff1d(self._shadow.stepper.breaks, self._time.breaks)
        if len(found):
            listed = ", ".join(f"{t:.10g}" for t in found[:5]) + ", ..." * (len(found) > 5)
            notes.append(f"The data jump at t = {listed}. The steps start afresh there.")
        if is_rough(self._system, self._initial, self._time.end):
            notes.append(
                "The initial data are rough. The first steps resolve them as the mesh holds "
                "them, and tol does not cover the error in space."
            )
        return tuple(notes)
