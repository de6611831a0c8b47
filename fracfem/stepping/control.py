"""Step control: what a run asks of it, and the case of levels given beforehand."""

from abc import ABC, abstractmethod

import numpy as np

from fracfem.arrays import Array
from fracfem.schemes.base import Scheme
from fracfem.stepping.choice import Outlook
from fracfem.stepping.stepper import Proposal, Stepper


class Control(ABC):
    outlook: Outlook
    #: The form of the scheme for the next attempt.
    scheme: Scheme
    #: What to try after a step has failed.
    remedy: str

    @abstractmethod
    def propose(self, stepper: Stepper) -> Proposal:
        """The next step, fit to be accepted."""

    @abstractmethod
    def progress(self, stepper: Stepper) -> float:
        """From 0 to 1."""

    @abstractmethod
    def start(self, stepper: Stepper) -> None:
        """Begin an attempt at t = 0."""

    @abstractmethod
    def accepted(self, stepper: Stepper) -> None:
        """Learn that the proposal was taken."""

    def again(self, stepper: Stepper) -> bool:
        """Asked after each step: whether the run should start again."""
        return False

    def again_after_failure(self, stepper: Stepper) -> bool:
        return False

    def notes(self) -> tuple[str, ...]:
        """What the user should know about the steps."""
        return ()


class GivenSteps(Control):
    STATE: tuple[str, ...] = ("_taken",)
    remedy = "Use more steps or an adaptive grid; if the time stays the same, end before it."

    def __init__(self, times: Array, scheme: Scheme, tau: Array | None = None) -> None:
        tau = np.diff(times) if tau is None else tau
        self._times, self._tau, self.scheme = times, tau, scheme
        uniform = bool(np.ptp(tau) <= 1e-10 * tau.max())
        self.outlook = Outlook(float(times[-1]), len(tau), float(tau.max()), uniform)

    def start(self, stepper: Stepper) -> None:
        self._taken = 0
        stepper.history.expect(self._tau)

    def propose(self, stepper: Stepper) -> Proposal:
        return stepper.propose(float(self._times[self._taken + 1]), float(self._tau[self._taken]))

    def accepted(self, stepper: Stepper) -> None:
        self._taken += 1

    def progress(self, stepper: Stepper) -> float:
        return self._taken / len(self._tau)
