"""How large a residual the fast solvers may leave.

A residual r acts as a source. By the time t it moves the solution by about
|r| / (rate(t) + lambda), where lambda is the smallest eigenvalue of the operator, and by a
Mittag-Leffler factor more if lambda is negative. Stiff parts of r do far less harm, which
a solve with shift*M + K shows.
"""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.space.spectrum import growth_rate, may_grow
from fracfem.space.system import System


class Accuracy:
    def __init__(self, system: System, end: float) -> None:
        self._system, self._terms, self.end = system, system.data.terms, end
        times = [end] if system.operator.constant else end * np.linspace(1 / 16, 1, 9)
        #: A lower bound of lambda.
        self.decay = -max(may_grow(system, t) for t in times)
        if system.operator.constant and self.growth() > 30:
            self.decay = -growth_rate(system, end)

    def growth(self, slope: float = 0.0) -> float:
        """About the factor by which a disturbance can grow, with df/du up to `slope`."""
        alpha = self._terms.leading
        z = max(slope - self.decay, 0.0) * math.gamma(1 + alpha) / self._terms.rate(self.end)
        return math.exp(min(z, 30**alpha) ** (1 / alpha)) * (1 + min(z, 1) * (1 / alpha - 1))

    def resistance(self, t: float) -> float:
        """The residual that moves the solution by 1 until the time t."""
        return self._terms.rate(t) + max(self.decay, 0.0)

    def rounding(self, u: Array, t: float) -> Array:
        """The size of the rounding errors of K u in each free row, which LU has too."""
        return (abs(self._system.K(t)) @ np.abs(u))[self._system.free] * 2.0**-53
