"""What L1 and Alikhanov's formula share, in their direct and their fast form.

Both differentiate an interpolant that is linear on the newest cell. On each older cell k it is
the line, or the parabola that also passes through t_(k+1).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
            return self._rows(terms, tau, 1)[1][0]
        theta = self._offset(terms, len(tau), tau[-1])
        return fast_row(Exponentials(terms, times[-1], self.tolerance), tau, theta, self._bend())

    def _history(self, terms: Terms, width: int, end: float, *, compress: bool = False) -> History:
        tolerance = self.tolerance or (_NEAR_ROUNDING if compress else None)
        if tolerance is None:
            return _BlockHistory(partial(self._rows, terms), width)
        return FastHistory(
            Exponentials(terms, end, tolerance),
            lambda n, tau: self._offset(terms, n, tau),
            self._bend(),
            width,
        )

    def _rows(self, terms: Terms, tau: Array, count: int) -> tuple[list[float], Array]:
        """The offsets and the kernel rows of the last `count` steps, padded on the right."""
        newest, bend = np.arange(len(tau) - count, len(tau)), self._bend()
        theta = [self._offset(terms, k + 1, tau[k]) for k in newest.tolist()]
        diagonal, share = (np.arange(count), newest), 1 - np.array(theta)
        lengths = np.tile(tau, (count, 1))
        lengths[diagonal] *= share
        distance = distances(np.tril(lengths, newest[0]))
        a, m = np.zeros((2, *lengths.shape))
        for alpha, weight in terms.pairs:
            if bend is None:
                a += weight * cell_means(alpha, distance, lengths)
            else:
                means, moments = cell_integrals(alpha, distance, lengths)
                a += weight * means
                m += weight * moments
        a[diagonal] *= share
        m[diagonal] = 0
        return theta, combine(a, m[:, :-1], tau, bend)


class _BlockHistory(DirectHistory):
    """Computes the rows of expected steps many at a time, since short rows cost mostly overhead."""

    def __init__(self, rows: Callable[[Array, int], tuple[list[float], Array]], width: int) -> None:
        super().__init__(self._from_block, width)
        self._rows, self._expected = rows, np.zeros(0)
        self._first, self._block = 0, np.zeros((0, 0))
        self._theta: list[float] = []

    def expect(self, tau: Array) -> None:
        self._expected = tau

    def _from_block(self, times: Array, tau: Array) -> tuple[float, Array]:
        n = len(tau)
        if n > len(self._expected) or tau[-1] != self._expected[n - 1]:
            theta, rows = self._rows(tau, 1)
            return theta[0], rows[0]
        if not 0 <= n - self._first < len(self._theta):
            count = min(1 + 8000 // (n + 100), len(self._expected) - n + 1)
            self._first = n
            self._theta, self._block = self._rows(self._expected[: n + count - 1], count)
        return self._theta[n - self._first], self._block[n - self._first, :n]
