"""What L1 and Alikhanov's formula share, in their direct and their fast form.

Both differentiate an interpolant that is linear on the newest cell. On each older cell k it is
the line, or the parabola that also passes through t_(k+1).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.orders import Terms, as_terms
from fracfem.schemes.base import Scheme
from fracfem.schemes.exponentials import Exponentials
from fracfem.schemes.fast import Bend, FastHistory, combine, fast_row
from fracfem.schemes.history import DirectHistory, History
from fracfem.schemes.integrals import cell_integrals, cell_means, distances

_NEAR_ROUNDING = 1e-13


@dataclass(frozen=True)
class PiecewiseScheme(Scheme, ABC):
    """`tolerance` is the relative error of the kernel's sum of exponentials; None is direct."""

    tolerance: float | None = None

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if tolerance is not None and not 1e-14 <= checks.number(tolerance, "tolerance") <= 1e-2:
            raise InputError(f"tolerance must lie between 1e-14 and 1e-2, not {tolerance}.")

    @abstractmethod
    def _offset(self, terms: Terms, n: int, tau: float) -> float:
        """The offset of step n, whose length is `tau`."""

    def _bend(self) -> Bend | None:
        """The factor from a cell's moment m to its weight b, given its length and the next one's.

        None stands for lines on every cell.
        """
        return None

    def kernel(self, alpha: Any, times: Array) -> Array:
        terms, tau = as_terms(alpha), np.diff(times)
        if self.tolerance is None:
            return self._rule(terms, tau)[1]
        theta = self._offset(terms, len(tau), tau[-1])
        return fast_row(Exponentials(terms, times[-1], self.tolerance), tau, theta, self._bend())

    def _history(self, terms: Terms, width: int, end: float, *, compress: bool = False) -> History:
        tolerance = self.tolerance or (_NEAR_ROUNDING if compress else None)
        if tolerance is None:
            return DirectHistory(lambda _, tau: self._rule(terms, tau), width)
        return FastHistory(
            Exponentials(terms, end, tolerance),
            lambda n, tau: self._offset(terms, n, tau),
            self._bend(),
            width,
        )

    def _rule(self, terms: Terms, tau: Array) -> tuple[float, Array]:
        theta, bend = self._offset(terms, len(tau), tau[-1]), self._bend()
        lengths = tau.copy()
        lengths[-1] *= 1 - theta
        distance = distances(lengths)
        a, m = np.zeros((2, len(tau)))
        for alpha, weight in terms.pairs:
            if bend is None:
                a += weight * cell_means(alpha, distance, lengths)
            else:
                means, moments = cell_integrals(alpha, distance, lengths)
                a += weight * means
                m += weight * moments
        a[-1] *= 1 - theta
        return theta, combine(a, m[:-1], tau, bend)
