"""A scheme applied to the scalar equation D^alpha u = -rate * u, which shows how it behaves."""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import warn
from fracfem.problem.orders import Terms, as_terms
from fracfem.schemes.base import Scheme
from fracfem.schemes.l1 import L1
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.schemes.registry import scheme_name
from fracfem.special import mittag_leffler


def decay(scheme: Scheme, terms: Terms, times: Array, rate: float) -> Array:
    """The scheme's u^n from u^0 = 1."""
    history = scheme._history(terms, 1, times[-1])
    u = np.ones(len(times))
    for n in range(1, len(times)):
        theta, A0, _, past = history.propose(times[n], times[n] - times[n - 1])
        increment = -(rate * u[n - 1] + past) / (A0 + (1 - theta) * rate)
        history.accept(increment)
        u[n] = u[n - 1] + increment[0]
    return u


def warn_if_ruined(scheme: Scheme, terms: Terms, times: Array) -> None:
    """Warn if abruptly growing steps make a high-order scheme far worse than L1 on plain decay."""
    growth = np.diff(times)[1:] / np.diff(times)[:-1]
    abrupt = np.flatnonzero(growth > 3)
    if (scheme.order(terms.leading) or 0) <= 2 - terms.leading or not len(abrupt):
        return
    if isinstance(scheme, PiecewiseScheme):  # these stand any growth
        return
    alpha, start = terms.leading, times[: abrupt[-1] + 50]
    rate = times[-1] ** -alpha
    exact = mittag_leffler(alpha, -rate * start**alpha)
    with np.errstate(all="ignore"):
        error, plain = (
            np.abs(decay(method, as_terms(alpha), start, rate) - exact).max()
            for method in (scheme, L1())
        )
    if not error <= 10 * max(plain, (len(times) - 1) ** (alpha - 2)):
        warn(
            f"This grid ruins the scheme {scheme_name(scheme)!r}: a step is {growth.max():.3g} "
            f"times the one before, and the error on plain decay from 1 reaches {error:.2g}. "
            "Leave the grading automatic, which shifts the grid, or use 'alikhanov'."
        )
