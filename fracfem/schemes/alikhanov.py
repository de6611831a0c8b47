"""Alikhanov's L2-1sigma formula: order 2, and A1 and A2 while tau_k / tau_(k+1) <= 7/4.

It differentiates a piecewise quadratic interpolant at the offset theta = alpha/2 (Alikhanov,
J. Comput. Phys. 280, 2015; for nonuniform grids Liao, McLean and Zhang, arXiv:1803.09873).
At alpha = 1 it is Crank-Nicolson.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from scipy.special import rgamma

from fracfem.problem.orders import Terms
from fracfem.schemes.fast import Bend
from fracfem.schemes.piecewise import PiecewiseScheme


@dataclass(frozen=True)
class Alikhanov(PiecewiseScheme):
    #: The stepper sets these two. The steps n in this set take theta = 0, which damps stiff modes.
    _damped: frozenset[int] = field(default=frozenset(), repr=False, kw_only=True)
    #: A cell this many times longer than the next takes a line: its parabola would carry the
    #: steep slope after a jump in the data back over the whole cell.
    _cut: float = field(default=math.inf, repr=False, kw_only=True)

    pi_a = 11 / 4
    max_rho = 7 / 4

    def theta(self, alpha: float) -> float:
        return alpha / 2

    def order(self, alpha: float) -> float:
        return 2.0

    def _offset(self, terms: Terms, n: int, tau: float) -> float:
        if n in self._damped:
            return 0.0
        theta, alpha = terms.leading / 2, terms.orders
        if len(alpha) == 1:
            return theta
        # Second order needs the root of sum w ((1-theta) tau)^-alpha (alpha/2 - theta) /
        # Gamma(3-alpha). As a weighted mean of alpha/2 it is the fixed point of a contraction.
        scale = terms.weights * rgamma(3 - alpha) * tau**-alpha
        for _ in range(30):
            share = scale * (1 - theta) ** -alpha
            theta, before = float(share @ alpha / (2 * share.sum())), theta
            if abs(theta - before) < 1e-15:
                break
        return theta

    def _bend(self) -> Bend:
        def bend(tau: Any, following: Any) -> Any:
            return 2 * tau / (tau + following) * (tau <= self._cut * following)

        return bend


@dataclass(frozen=True)
class FastAlikhanov(Alikhanov):
    """Alikhanov with the kernel as a sum of exponentials, to the relative error `tolerance`."""

    tolerance: float | None = 1e-10
