"""The L1 formula: order 2 - alpha, and assumptions A1 and A2 on every grid.

It differentiates the piecewise linear interpolant at t_n. At alpha = 1 it is backward Euler.
"""

from dataclasses import dataclass

from fracfem.problem.orders import Terms
from fracfem.schemes.piecewise import PiecewiseScheme


@dataclass(frozen=True)
class L1(PiecewiseScheme):
    @property
    def pi_a(self) -> float:  # type: ignore[override]
        return 1 / (1 - (self.tolerance or 0))

    def order(self, alpha: float) -> float:
        return 2 - alpha

    def _offset(self, terms: Terms, n: int, tau: float) -> float:
        return 0.0


@dataclass(frozen=True)
class FastL1(L1):
    """L1 with the kernel as a sum of exponentials, to the relative error `tolerance`."""

    tolerance: float | None = 1e-10
