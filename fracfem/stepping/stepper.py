"""The one stepper: any scheme's kernel at its offset, with any solver."""

import math
from bisect import bisect_right
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array, padded
from fracfem.errors import SolveError
from fracfem.space.system import System
from fracfem.stepping.choice import Outlook, choose_solver
from fracfem.stepping.settings import Settings
from fracfem.stepping.solver import Equation, Outcome, Stats
from fracfem.stepping.subspace import Outgrown, Subspace

_COMPRESS_FROM = 1500  # steps; from here a sum of exponentials is cheaper than the direct sum
_OVERFLOW = 1e140  # squares must stay finite


class Proposal(NamedTuple):
    equation: Equation
    outcome: Outcome
    y: Array  # the new level, in the solver's coordinates
    norm: float


class Stepper:
    """`propose` solves a step and changes nothing that counts; `accept` takes the last one.

    The data are never read at one of the sorted `breaks`, only just beside it.
    """

    STATE = ("time", "y", "increment", "breaks", "history", "solver")

    def __init__(
        self,
        system: System,
        settings: Settings,
        outlook: Outlook,
        stats: Stats,
        initial: Array,
    ) -> None:
        self._choice = (system, settings, outlook, stats)
        self.system, self._former = system, ""
        self.solver = choose_solver(*self._choice, subspace=True)
        self.time, self.y = 0.0, self.solver.coordinates(initial)
        self.increment = np.zeros(len(self.y))  # of the last step
        self.breaks = np.zeros(0)
        compress = settings.solver == "auto" and outlook.steps >= _COMPRESS_FROM
        self.history = settings.scheme._history(
            system.data.terms, len(self.y), outlook.end, compress=compress
        )

    def restoring(self, saved: Container[str]) -> None:
        """Take up the kind of solver that a checkpoint with these names had."""
        if isinstance(self.solver, Subspace) and "solver.vectors" not in saved:
            self.leave_subspace()

    @property
    def path(self) -> str:
        return self._former + self.solver.path

    def values(self) -> Array:
        """All degrees of freedom at the present level."""
        return self.solver.expand(self.y)

    def propose(self, time: float, tau: float) -> Proposal:
        theta, A0, _, past = self.history.propose(time, tau)
        t, t_walls = self.between_breaks(time - theta * tau), self.between_breaks(time)
        equation = Equation(theta, A0, past, t, self.system.walls(t_walls), time, tau)
        try:
            with np.errstate(all="ignore"):
                outcome = self.solver.step(self.y, equation)
                self._widen(len(outcome.increment))
                y = self.y + outcome.increment
                norm = self.solver.norm(y)
        except Outgrown:
            self.leave_subspace()
            return self.propose(time, tau)
        if not norm < _OVERFLOW:
            raise SolveError("The solution blows up: it has outgrown floating point.")
        return Proposal(equation, outcome, y, norm)

    def accept(self, proposal: Proposal) -> None:
        self.history.accept(proposal.outcome.increment)
        self.solver.accept(proposal.equation.tau, proposal.outcome.increment)
        self.time, self.y = proposal.equation.time, proposal.y
        self.increment = proposal.outcome.increment

    def between_breaks(self, t: float) -> float:
        """The time nearest to t at which the step from the present level may read the data."""
        if not len(self.breaks):
            return t
        passed = bisect_right(self.breaks, self.time)
        if passed:
            t = max(t, math.nextafter(self.breaks[passed - 1], math.inf))
        if passed < len(self.breaks):
            t = min(t, math.nextafter(self.breaks[passed], 0.0))
        return t

    def leave_subspace(self) -> None:
        """Go on over all degrees of freedom."""
        assert isinstance(self.solver, Subspace)
        vectors = self.solver.vectors.array[: len(self.y)]
        self.history.transform(vectors)
        self.y, self.increment = self.y @ vectors, padded(self.increment, len(vectors)) @ vectors
        self.solver = choose_solver(*self._choice, subspace=False)
        self._former = "subspace, then "

    def _widen(self, width: int) -> None:
        if width > len(self.y):
            self.y = padded(self.y, width)
            self.history.widen(width)
