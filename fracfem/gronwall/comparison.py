"""The solution of D^alpha E = mu E + f, E(0) = 0, for a piecewise constant f >= 0.

Its transform is that of f over symbol(z) - mu. The inverse is taken on two rays into the left
half-plane, by the trapezoidal rule in log |z|. Each node then obeys a recurrence in time, so
there is no error from steps, and the cost is linear in their number.
"""

import cmath
import math

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.orders import Terms

_RAY = cmath.exp(0.75j * math.pi)
_SPACING = 0.25  # the rule's error is about exp(-pi^2 / (2 spacing)) = 3e-9
_SAFETY = 1e-7  # of the sum of the terms' sizes, added so that the result is not too small
_GROWTH = 600.0  # past exp of this the result counts as infinite


def comparison(terms: Terms, mu: float, tau: Array, edges: Array, f: Array) -> Array:
    """E at every level, where f[n, i] holds between `edges` i and i+1 of step n, from 0 to 1."""
    E, pole = np.zeros(len(tau) + 1), _pole(terms, mu)
    with np.errstate(all="ignore"):
        usable = (np.cumsum(tau) * pole < _GROWTH) & np.isfinite(np.cumsum(f.sum(axis=1)))
    steps = int(usable.sum())
    E[steps + 1 :] = math.inf
    if not steps:
        return E
    end, shares = tau[:steps].sum(), np.diff(edges)
    top = math.log(60 / (tau[:steps].min() * shares[-1]))
    logs = np.arange(math.log(1e-10 / end), 700, _SPACING)
    rays = _RAY * np.exp(logs)
    z = pole + 1 / end + rays
    symbol = sum(weight * z**alpha for alpha, weight in terms.pairs)
    weights = _SPACING / math.pi * (rays / z) / (symbol - mu)
    # Nodes past `top` remember nothing but the newest piece. Past the last, they shrink evenly.
    size = int(np.searchsorted(logs, top))
    tail = (weights[size:].sum() + weights[-1] / math.expm1(terms.leading * _SPACING)).imag
    z, weights, state = z[:size], weights[:size], np.zeros(size, dtype=complex)
    with np.errstate(all="ignore"):
        for n in range(steps):
            live = int(np.searchsorted(logs, math.log(60 / (tau[n] * shares[-1]))))
            gains, now = np.expm1(np.outer(shares, z[:live] * tau[n])), state[:live]
            for gain, value in zip(gains, f[n].tolist(), strict=True):
                now += gain * (now + value)
            state[live:] = -f[n, -1]
            parts = weights * state
            E[n + 1] = parts.sum().imag - tail * f[n, -1] + _SAFETY * np.abs(parts).sum()
    return np.where(np.isnan(E), math.inf, E)


def _pole(terms: Terms, mu: float) -> float:
    """The rate of exponential growth: the positive root of symbol(z) = mu, or else 0."""

    def excess(log: float) -> float:
        with np.errstate(over="ignore"):
            return float(terms.weights @ np.exp(terms.orders * log)) - mu

    if excess(-690) >= 0:
        return 0.0
    from scipy.optimize import brentq  # slow to import, and seldom needed

    return math.exp(brentq(excess, -690, 690, xtol=1e-13)) if excess(690) > 0 else math.inf
