"""Solves with shift*M + K for shifts over many decades, from a few factorisations."""

from fracfem.arrays import Array
from fracfem.space import spectrum
from fracfem.space.factors import Solve, jacobi
from fracfem.space.system import System
from fracfem.stepping.solver import Stats

P = dict(reach=30.0, jac=100.0, rtol=1e-3, jtol=1e-3, up=1.0)


class Shifts:
    """Factors serve all shifts within a fixed ratio of their own; `lowest` is always kept."""

    def __init__(self, system: System, stats: Stats, lowest: float) -> None:
        self._system, self._stats, self.lowest = system, stats, lowest * P["up"]
        self._mass = system.free_entries(system.mass)
        self._operator = system.free_entries(system.operator.steady)
        self._stiffest = spectrum.stiffest(system, 0.0)
        self._factors = {0: self._factorise(self.lowest)}

    def transposed(self) -> Solve:
        """The solver of the transposed matrix at the lowest shift."""
        if self._system.symmetric:
            return self._factors[0]
        matrix = self._system.free_pattern.matrix(self.lowest * self._mass + self._operator)
        self._stats["factorisations"] += 1
        return self._system.factoriser(matrix.T.tocsr().data)

    def solve(self, shift: float, r: Array) -> Array:
        """A solve at a shift near this one."""
        self._stats["solves"] += 1
        system = self._system
        if shift * P["jac"] > self._stiffest and shift > self.lowest * P["reach"]:
            matrix = system.free_pattern.matrix(self._mass + self._operator / shift)
            return jacobi(matrix, system.symmetric)(r, P["jtol"])
        rung = 0
        while shift > self.lowest * P["reach"] ** (2 * rung + 1):
            rung += 1
        if rung not in self._factors:
            self._factors = {0: self._factors[0]}
            self._factors[rung] = self._factorise(self.lowest * P["reach"] ** (2 * rung))
        return self._factors[rung](r, P["rtol"])

    def _factorise(self, shift: float) -> Solve:
        self._stats["factorisations"] += 1
        entries = shift * self._mass + self._operator
        return self._system.factoriser(entries, symmetric=self._system.symmetric)
