"""Solves with shift*M + K for shifts over many decades, from a few factorisations."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.space.factors import Solve, jacobi
from fracfem.space.system import System
from fracfem.stepping.solver import Stats

_SPAN = 60.0  # the ratio of shifts that one factorisation covers
# Looser solves leave the rational Krylov space, and then twice as many vectors are needed.
_EXACT, _NEARLY = 1e-9, 1e-6  # for plain Krylov iterations, and for multigrid


class Shifts:
    """A ladder of shifts from `least` upwards.

    For data of a few fixed shapes its rungs serve in turn, which builds a rational Krylov space
    fit for all steps. Data that move need new vectors all along, and the nearest rung gives the
    best. Above the ladder the mass dominates, and plain Krylov iterations solve at the shift
    itself. `decay` >= 0 is a lower bound of the eigenvalues of K.
    """

    def __init__(self, system: System, stats: Stats, least: float, decay: float) -> None:
        self._system, self._stats, self._decay = system, stats, decay
        self._mass = system.free_entries(system.mass)
        self._operator = system.free_entries(system.operator.steady)
        condition = 500 if system.factoriser.kind == "multigrid" else 40
        bottom, most = least + decay, 4 if system.size < 500_000 else 2  # for their memory
        self._top = max(system.stiffest(system.K(0.0)) / condition, 4 * bottom)
        rungs = min(math.ceil(math.log(self._top / bottom) / math.log(_SPAN)), most)
        self._ladder = np.geomspace(bottom, self._top, 2 * rungs + 1)[1::2]
        self._moving = bool(system.load.rests or system.walls.rests)
        if self._moving:
            self._ladder = np.append(1.2 * bottom, self._ladder)
        self.lowest = float(self._ladder[0] - decay)
        self._factors = {0: self._factorise(self.lowest)}

    def transposed(self) -> Solve:
        """The solver of the transposed matrix at the lowest shift."""
        if self._system.symmetric:
            return self._factors[0]
        matrix = self._system.free_pattern.matrix(self.lowest * self._mass + self._operator)
        self._stats["factorisations"] += 1
        return self._system.factoriser(matrix.T.tocsr().data)

    def cost(self, shift: float) -> float:
        """About that of `solve` and its residual, in solves with factors."""
        if shift <= self._top or self._system.factoriser.kind == "multigrid":
            return 1.5
        return 3.0 if self._system.symmetric else 8.0

    def solve(self, shift: float, r: Array, turn: int) -> Array:
        """A solve that helps a step with this shift."""
        self._stats["solves"] += 1
        system = self._system
        if shift > self._top:
            matrix = system.free_pattern.matrix(self._mass + self._operator / shift)
            return jacobi(matrix, system.symmetric)(r, _EXACT)
        # On a long ladder most rungs are far from the shift, so only every third solve visits one.
        visit, between = divmod(turn, 1 if len(self._ladder) <= 2 else 3)
        rung = visit % len(self._ladder)
        if self._moving or between:
            rung = int(np.argmin(np.abs(np.log(self._ladder / (shift + self._decay)))))
        if rung not in self._factors:
            self._factors[rung] = self._factorise(self._ladder[rung] - self._decay)
        return self._factors[rung](r, _NEARLY)

    def _factorise(self, shift: float) -> Solve:
        self._stats["factorisations"] += 1
        entries = shift * self._mass + self._operator
        return self._system.factoriser(entries, symmetric=self._system.symmetric)
