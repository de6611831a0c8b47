"""Given steps for Alikhanov's formula, with theta = 0 in a few of them where it would ring.

A mode too stiff for the step changes sign at each one and shrinks only by theta / (1 - theta),
which tends to 1 with alpha. A few steps at theta = 0 remove it: Rannacher's cure for
Crank-Nicolson. Rough initial data get them from the start. Other ringing shows only in the run,
which then starts again with the steps at its onset damped.
"""

import math
from dataclasses import replace

import numpy as np

from fracfem.arrays import Array, padded
from fracfem.errors import warn
from fracfem.schemes.alikhanov import Alikhanov
from fracfem.schemes.base import Scheme
from fracfem.space.system import System
from fracfem.stepping.cautions import is_rough
from fracfem.stepping.control import GivenSteps
from fracfem.stepping.stepper import Stepper

_LASTING_ABOVE = 0.6  # the alpha below which ringing falls more than a thousandfold in ten steps
_MOST_DAMPED = 6  # in a row; each costs accuracy on the smooth part
_RESTARTS = 3
# A zigzag counts if it is still this share of the whole change after so many steps.
_LASTING = ((3, 0.1), (8, 1e-3), (25, 1e-5))


def given_steps(times: Array, scheme: Scheme, system: System, initial: Array) -> GivenSteps:
    if isinstance(scheme, Alikhanov) and system.data.terms.leading > _LASTING_ABOVE:
        return DampedSteps(times, scheme, system, initial)
    return GivenSteps(times, scheme)


class DampedSteps(GivenSteps):
    STATE = (*GivenSteps.STATE, "damped", "_restarts", "_recent", "_zigzags", "_change")

    def __init__(self, times: Array, scheme: Alikhanov, system: System, initial: Array) -> None:
        super().__init__(times, scheme)
        self._undamped, self._restarts = scheme, 0
        self._span = min(max(len(times) // 8, 2), _MOST_DAMPED)
        terms, tau = system.data.terms, float(times[1])
        theta = scheme._offset(terms, 1, tau)
        stiff = theta > 1 / 3 and theta * system.stiffest(system.K(tau)) > terms.rate(tau)
        self.damp(1 + np.arange(self._span if stiff and is_rough(system, initial, tau) else 0))

    def damp(self, steps: Array) -> None:
        self.damped = steps[steps < len(self._times)]
        self.scheme = replace(self._undamped, _damped=frozenset(self.damped.tolist()))

    def start(self, stepper: Stepper) -> None:
        super().start(stepper)
        self._recent, self._zigzags, self._change = np.zeros((3, 0)), 0, 0.0

    def again(self, stepper: Stepper) -> bool:
        if self._restarts > _RESTARTS or not self._rings(stepper):
            return False
        self._restarts += 1
        onset = self._taken - self._zigzags - 2
        if self._restarts > _RESTARTS:
            warn(
                f"The solution zigzags from step to step after t = {self._times[onset]:.4g}, "
                "since the steps do not resolve the data. Use more steps, adaptive ones, or 'l1'."
            )
            return False
        first = 1 if onset <= self._span else onset - 1
        self.damp(np.union1d(self.damped, np.arange(first, max(onset + 1, first) + self._span)))
        return True

    def notes(self) -> tuple[str, ...]:
        if not len(self.damped):
            return ()
        runs = np.split(self.damped, np.flatnonzero(np.diff(self.damped) > 1) + 1)
        listed = ", ".join(f"{run[0]} to {run[-1]}" for run in runs)
        return (f"Steps {listed} took theta = 0, or the solution would have zigzagged in time.",)

    def _rings(self, stepper: Stepper) -> bool:
        """Whether the second differences of the increments have alternated for long enough."""
        newest, recent = stepper.increment, self._recent
        if recent.shape[1] != len(newest):
            recent = np.array([padded(row, len(newest)) for row in recent])
        now, before = newest - 2 * recent[0] + recent[1], recent[0] - 2 * recent[1] + recent[2]
        self._recent = np.array([newest, recent[0], recent[1]])
        self._change += float(np.linalg.norm(newest + recent[0])) / 2
        size = math.sqrt(now @ now)
        alternates = now @ before < -0.7 * size * math.sqrt(before @ before)
        # Increments also alternate where the steps themselves do.
        tau = self._tau[max(self._taken - 4, 0) : self._taken]
        counts = alternates and len(tau) == 4 and np.diff(tau, 2).prod() > -1e-12 * tau[-1] ** 2
        self._zigzags = self._zigzags + 1 if counts else 0
        if self._zigzags < _LASTING[0][0] or size / 8 < 1e-8 * np.linalg.norm(stepper.y):
            return False
        return any(self._zigzags >= n and size / 8 > share * self._change for n, share in _LASTING)
