"""The Caputo derivative of any formula in t, by adaptive quadrature of its definition.

In the integral of g'(s) (t - s)^-a over (0, t), put s = t / (1 + exp(-v)). Powers of s and of
t - s become decaying exponentials in v, so both singular ends turn smooth, for every t alike.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit, rgamma

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.derivative import derivative, sensitivity
from fracfem.problem.evaluation import Bound
from fracfem.problem.orders import Terms
from fracfem.problem.tree import TIME, ZERO, Node, substitute, walk

_TOLERANCE = 1e-14  # for each panel, relative to the integral of the absolute value
_ROUNDING = 8 * np.finfo(float).eps
_MOST_PANELS = 20_000
# Past the last edge, s is t to rounding.
_NEAR_EDGES = [0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 11, 14, 18, 22, 27, 32, 38]
_FAR_EDGES = [48, 64, 96, 128, 192, 256, 384, 512, 700]
_EDGES = np.array(sorted([0, *_NEAR_EDGES, *(-v for v in _NEAR_EDGES + _FAR_EDGES)]))


def _clenshaw_curtis(n: int) -> tuple[Array, Array]:
    angles, k = np.pi * np.arange(n + 1) / n, np.arange(0, n + 1, 2)
    moments = 2 / (1 - k**2.0)
    moments[[0, -1]] /= 2
    weights = np.cos(np.outer(angles, k)) @ moments / n
    weights[[0, -1]] /= 2
    return (1 - np.cos(angles)) / 2, weights


# These rules include the ends of a panel, so no kink can hide beside an edge.
_NODES, _FINE = _clenshaw_curtis(24)
_COARSE = _clenshaw_curtis(12)[1]


class Convolution:
    """t -> the sum of weight * D^order g(t)."""

    def __init__(self, g: Node, terms: Terms) -> None:
        self._arguments, self._terms = (g, terms), terms
        slope = derivative(g, "t")
        self._g, self._slope = Bound(g, {}), Bound(slope, {})
        self._g_error, self._slope_error = Bound(sensitivity(g), {}), Bound(sensitivity(slope), {})
        # A narrow pulse or front sits where some t - t0 vanishes. Panels close in on such times.
        shifts = 10.0 ** -np.arange(1.0, 9.0)
        self._marks = np.outer(_roots(g), np.r_[1 - shifts, 1, 1 + shifts]).ravel()

    def __reduce__(self) -> tuple[Any, ...]:
        return Convolution, self._arguments

    def __call__(self, t: float) -> float:
        with np.errstate(all="ignore"):
            if t != 0:
                return self._at(float(t)) if t > 0 else math.nan
            early, earlier = self._at(1e-60), self._at(1e-120)
        if abs(earlier - early) <= 1e-3 * abs(early):
            return earlier
        return 0.0 if abs(earlier) < abs(early) else math.inf

    def _at(self, t: float) -> float:
        orders = self._terms.orders
        scales = self._terms.weights * t**-orders
        factors = scales * rgamma(1 - orders)
        edges = self._edges(t)
        if factors.any():
            value, change = self._integrals(t, edges, factors)
        else:  # the order 1 has no memory, but a jump of g must still be noticed
            value, change = 0.0, self._integrals(t, edges, scales)[1]
        times = np.array([0.0, t * expit(edges[0]), t])
        zero, start, end = _on(self._g, times)
        mismatch = abs(end - start - change[0]) - 1e-9 * change[1]
        if mismatch > 0 and mismatch > 100 * _ROUNDING * _finite(_on(self._g_error, times)).sum():
            raise InputError(
                f"manufactured: u jumps in time before t = {t:.6g}, or changes too abruptly to "
                "integrate. Use a u that is continuous in time, or give source and exact yourself."
            )
        # Before the first edge the kernel is constant, and after the last one g' is.
        last = expit(-edges[-1]) ** (1 - orders) * rgamma(2 - orders)
        return float(value + (start - zero) * factors.sum() + t * self._slope(t) * (scales @ last))

    def _edges(self, t: float) -> Array:
        times = t * expit(_EDGES)
        # Far down, g' may overflow on the way to a value that no longer matters.
        usable = (np.isfinite(_on(self._slope, times)) & (times > 1e-305)) | (_EDGES >= -38)
        edges = _EDGES[np.flatnonzero(np.r_[True, ~usable])[-1] :]
        marks = self._marks[self._marks < t]
        marks = np.log(marks / (t - marks))
        return np.union1d(edges, marks[(marks > edges[0]) & (marks < edges[-1])])

    def _integrals(self, t: float, edges: Array, factors: Array) -> tuple[float, Array]:
        """The integral of g' against the kernel, and those of g' and |g'| as a check."""
        left, width = edges[:-1], np.diff(edges)
        value, size, change = 0.0, 0.0, np.zeros(2)
        while len(left):
            v = left[:, None] + width[:, None] * _NODES
            s, log_gap = t * expit(v), -np.logaddexp(0, v)
            kernel = sum(
                factor * np.exp((1 - order) * log_gap)
                for order, factor in zip(self._terms.orders, factors, strict=True)
            )
            slope = _on(self._slope, s) * s * width[:, None]
            f = slope * kernel
            if not np.isfinite(f).all() or len(left) > _MOST_PANELS:
                raise InputError(
                    f"manufactured: du/dt is not finite, or oscillates too fast to integrate, "
                    f"between 0 and t = {t:.6g}. Use a smoother u, or give source and exact "
                    "yourself."
                )
            fine, sizes = f @ _FINE, np.abs(f) @ _FINE
            errors = np.abs(fine - f[:, ::2] @ _COARSE)
            rough = errors > _TOLERANCE * (size + sizes.sum())
            if rough.any():  # halving does not help where the difference is rounding
                noise = _finite(_on(self._slope_error, s[rough])) * (s * kernel)[rough]
                rough[rough] = errors[rough] > _ROUNDING * width[rough] * (noise @ _FINE)
                rough &= width > 1e-14
            value, size = value + fine[~rough].sum(), size + sizes[~rough].sum()
            plain = (slope * np.exp(log_gap))[~rough]
            change += (plain @ _FINE).sum(), (np.abs(plain) @ _FINE).sum()
            half = width[rough] / 2
            left, width = np.concatenate([left[rough], left[rough] + half]), np.tile(half, 2)
        return value, change


def _on(function: Bound, times: Array) -> Array:
    return np.broadcast_to(function(times), times.shape)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _roots(g: Node) -> list[float]:
    """The times above 0 at which a linear part of g vanishes."""
    roots = set()
    for node in walk(g):
        if node.op in ("+", "-") and len(walk(node)) < 12:
            slope = derivative(node, "t").constant
            if slope:
                roots.add(-substitute(node, {TIME: ZERO}).value / slope)
    return sorted(root for root in roots if root > 0)
