"""The equation of one step over all degrees of freedom: its residual and its Jacobian."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.space.system import System
from fracfem.stepping.solver import Equation, Outcome


class Residual:
    """Called with an increment, it gives F + N - M D^alpha u - K u in every row."""

    def __init__(self, system: System, u: Array, equation: Equation) -> None:
        self.system, self.u, self.equation = system, u, equation
        self.share = 1 - equation.theta
        #: The Jacobian is share * (shift M + K - dN/du).
        self.shift = equation.A0 / self.share
        self.K, self._load = system.K(equation.t), system.load(equation.t)
        self._product = system.product(self.K, equation.time)
        #: Whether the residual is more exact than any factors of the Jacobian can be.
        self.careful = self._product is not self.K

    def start(self, guess: Array | None = None) -> Array:
        """The guess, or no change, with the increments of the fixed values put right."""
        increment, fixed = np.zeros(len(self.u)) if guess is None else guess, self.system.fixed
        increment[fixed] = self.equation.walls - self.u[fixed]
        return increment

    def value(self, increment: Array) -> Array:
        """u at the offset point."""
        return self.u + self.share * increment

    def __call__(self, increment: Array) -> Array:
        system, equation, v = self.system, self.equation, self.value(increment)
        derivative = equation.A0 * increment + equation.past
        residual = self._load - system.M @ derivative - self._product @ v
        if system.reaction:
            residual += system.reaction_load(v, equation.t)
        return residual

    def slope(self, increment: Array) -> Array:
        return self.system.reaction_slope(self.value(increment), self.equation.t)

    def jacobian(self, increment: Array) -> Array:
        """The entries of the Jacobian over `share`."""
        entries = self.shift * self.system.mass + self.K.data
        if self.system.reaction:
            entries -= self.system.space.mass(self.slope(increment))
        return entries

    def size(self, residual: Array) -> float:
        """A little above the L2 norm of the residual in the free rows."""
        weighted = residual[self.system.free] * self.system.dual_weights
        return math.sqrt(weighted @ weighted)

    def outcome(self, increment: Array, residual: Array) -> Outcome:
        slope = float(self.slope(increment).max()) if self.system.reaction else 0.0
        return Outcome(increment, self.size(residual), residual[self.system.fixed], slope)
