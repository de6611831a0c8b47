"""The check of the assumptions, made while a history passes over the grid."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall import older
from fracfem.gronwall.hypotheses import ROUNDING, Assumptions, Place
from fracfem.gronwall.matrices import resolve
from fracfem.problem.orders import Terms
from fracfem.schemes.base import Scheme
from fracfem.schemes.history import Step
from fracfem.schemes.integrals import cell_means, distances
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.schemes.registry import scheme_name
from fracfem.stepping.threads import one_thread

_WHOLE_ROWS = 64  # of L1 and Alikhanov; later rows are formed only at the powers of 2
_MEASURED_ROWS, _MEASURED_FAST_ROWS = 2000, 256  # all are formed, if the least pi_A is wanted
COMPRESS_FROM = 300  # steps; from here a sum of exponentials is the cheaper history


def assumptions(scheme: Any, alpha: Any, times: Any) -> Assumptions:
    """Check A1, A2, A3 and the offset for a scheme on a grid, both given as to `solve`.

    In place of a scheme, a matrix laid out like `fracfem.kernels` will do. Its offset is 0.
    """
    method, terms, t = resolve(scheme, alpha, times)
    return inspect(method, terms, t, np.diff(t))


def inspect(
    scheme: Scheme,
    terms: Terms,
    times: Array,
    tau: Array,
    width: int = 0,
    advance: Callable[[int, Step], Array] = lambda n, step: step.past,
    *,
    measure: bool = True,
) -> Assumptions:
    """Check the kernels, and on the way march the sequence whose increments `advance` gives.

    Where rows are left out, `older` covers them, and pi_A may be a little above the least.
    """
    steps, every_row = len(tau), True
    if isinstance(scheme, PiecewiseScheme):
        affordable = _MEASURED_FAST_ROWS if scheme.tolerance else _MEASURED_ROWS
        every_row = steps <= (affordable if measure else _WHOLE_ROWS)
    compress = steps >= COMPRESS_FROM and not every_row
    history = scheme._history(terms, width, float(times[-1]), compress=compress)
    history.expect(tau)
    findings, newest = _Findings(scheme, terms, tau), np.empty((steps, 3))
    with one_thread():
        for n, (time, length) in enumerate(zip(times[1:].tolist(), tau.tolist(), strict=True), 1):
            step = history.propose(time, length)
            newest[n - 1] = step[:3]
            if every_row or n <= _WHOLE_ROWS or n == steps or not n & (n - 1):
                findings.see_row(history.row())
            history.accept(advance(n, step))
    theta, A0, A1 = newest.T
    if isinstance(scheme, PiecewiseScheme) and not every_row:
        findings.see_other_rows(scheme, theta, A0, A1)
    weight = dict(terms.pairs)[findings.alpha]
    pi_a, place = max(findings.needed, key=lambda pair: pair[0])
    return Assumptions(
        scheme=scheme_name(scheme),
        alpha=findings.alpha,
        times=times,
        _ratios=tau[:-1] / tau[1:],
        theta=theta,
        _A0=A0,
        _A1=A1,
        a1_failure=min(findings.dips + findings.zeros, default=None),
        _monotone_failure=min(findings.dips, default=None),
        a2_failure=place if pi_a == math.inf else None,
        pi_a=pi_a,
        pi_a_place=place,
        _proven_pi_a=None if scheme.pi_a is None else scheme.pi_a / weight,
        _max_rho=scheme.max_rho,
    )


class _Findings:
    """Entries that are negative or out of order (`dips`) or 0, and the pi_A that entries need."""

    def __init__(self, scheme: Scheme, terms: Terms, tau: Array) -> None:
        self._terms, self._tau = terms, tau
        self._allowance = ROUNDING + (getattr(scheme, "tolerance", None) or 0)
        self.alpha = max((alpha for alpha, _ in terms.pairs if alpha < 1), default=1.0)
        self.dips: list[Place] = []
        self.zeros: list[Place] = []
        self.needed: list[tuple[float, Place]] = []

    def see_row(self, A: Array) -> None:
        n, tau = len(A), self._tau[: len(A)]
        means = cell_means(self.alpha, distances(tau), tau)
        self._see(A, np.append(A[1:], np.inf), means, lambda i: Place(n, i + 1))

    def see_other_rows(self, scheme: PiecewiseScheme, theta: Array, A0: Array, A1: Array) -> None:
        tau, alpha = self._tau, self.alpha
        self._see(A0, A0, cell_means(alpha, 0 * tau, tau), lambda i: Place(i + 1, i + 1))
        means = cell_means(alpha, tau[1:], tau[:-1])
        self._see(A1[1:], A0[1:], means, lambda i: Place(i + 2, i + 1))
        if alpha < 1:
            self.needed.append(older.pi_a_ceiling(scheme, self._terms, alpha, tau))
            last = min((place.n for place in self.dips), default=len(tau))
            if dip := older.first_dip(scheme, self._terms, tau, theta, last):
                self.dips.append(dip)

    def _see(self, A: Array, newer: Array, means: Array, place: Callable[[int], Place]) -> None:
        dips = (A < 0) | (A - newer > self._allowance * np.abs(A))
        for found, failed in ((self.dips, dips), (self.zeros, A == 0)):
            if failed.any():
                found.append(place(int(failed.argmax())))
        with np.errstate(all="ignore"):
            needed = np.where(A > 0, means / A, np.where(means > A, np.inf, 0.0))
        self.needed.append((float(needed.max()), place(int(needed.argmax()))))
