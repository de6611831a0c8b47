"""A history whose memory and cost per step do not grow with the number of steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fracfem.arrays import Array, Rows
from fracfem.schemes.exponentials import Exponentials, exponential_means, exponential_moments
from fracfem.schemes.history import History, Step
from fracfem.schemes.integrals import distances

Bend = Callable[[Any, Any], Any]

_BLOCK = 32


def combine(a: Array, m: Array, tau: Array, bend: Bend | None) -> Array:
    """The kernel row a_k + rho_(k-1) b_(k-1) - b_k from the cells' means and older moments."""
    if bend is not None:
        b = m * bend(tau[:-1], tau[1:])
        a[..., :-1] -= b
        a[..., 1:] += b * (tau[:-1] / tau[1:])
    return a


def fast_row(kernel: Exponentials, tau: Array, theta: float, bend: Bend | None) -> Array:
    """The kernel row that the recurrence applies, written out."""
    newest = (1 - theta) * tau[-1]
    distance = distances(tau[:-1]) + newest
    a, m = np.zeros(len(tau)), np.zeros(len(tau) - 1)
    for start in range(0, len(m), 1024):
        cells = slice(start, min(start + 1024, len(m)))
        size = kernel.needed(distance[cells][-1])
        s, weights = kernel.nodes[:size], kernel.weights[:size]
        z, decay = np.outer(tau[cells], s), np.exp(-np.outer(distance[cells], s))
        means = exponential_means(z)
        a[cells] = (decay * means) @ weights
        if bend is not None:
            m[cells] = (decay * exponential_moments(z, means)) @ weights
    a[-1] = kernel.newest(tau[-1], theta)
    return combine(a, m, tau, bend)


class FastHistory(History):
    """The recurrence H(t_k) = exp(-s tau_k) H(t_(k-1)) + (the share of cell k), for each node s.

    It is applied to scalars at every step, and to the vectors once per block of steps, as one
    matrix product. Before step n, and without cell n-1, whose parabola awaits that step,

        H(t_(n-1)) = decay * folded + shares.T @ recent increments.
    """

    STATE = ("_tau", "_folded", "_decay", "_recent", "_shares")

    def __init__(
        self,
        kernel: Exponentials,
        offset: Callable[[int, float], float],
        bend: Bend | None,
        width: int,
    ) -> None:
        self._kernel, self._offset, self._bend = kernel, offset, bend
        self._tau = Rows(1)
        self._folded = Rows(width)
        self._decay = np.zeros(0)
        self._recent = Rows(width, _BLOCK)
        self._shares = np.zeros((0, 0))

    def propose(self, time: float, tau: float) -> Step:
        kernel, n = self._kernel, len(self._tau) + 1
        theta = self._offset(n, tau)
        size = kernel.needed((1 - theta) * tau)
        s = kernel.nodes[:size]
        # Nodes that a shorter step brings back have forgotten all but cell n-1.
        shares = np.zeros((len(self._recent) + 1, size))
        kept = min(size, self._shares.shape[1])
        shares[:-1, :kept] = self._shares[:, :kept]
        if n > 1:
            before = float(self._tau.array[-1, 0])
            z = s * before
            means = exponential_means(z)
            shares[-2] += means
            if self._bend is not None:
                b = exponential_moments(z, means) * self._bend(before, tau)
                shares[-2] -= b
                shares[-1] = b * (before / tau)
        reach = kernel.weights[:size] * np.exp(s * ((theta - 1) * tau))
        A = shares @ reach
        decay = self._decay[:size]
        past = A[:-1] @ self._recent.array
        past += (reach[: len(decay)] * decay) @ self._folded.array[: len(decay)]
        self._proposed = (tau, theta, shares)
        A1 = float(A[-2]) if n > 1 else 0.0
        return Step(theta, float(A[-1]) + kernel.newest(tau, theta), A1, past)

    def accept(self, increment: Array) -> None:
        tau, _, shares = self._proposed
        fade = np.exp(self._kernel.nodes[: shares.shape[1]] * -tau)
        self._shares = shares * fade
        self._decay = self._decay[: len(fade)] * fade[: len(self._decay)]
        self._tau.append(tau)
        self._recent.append(increment)
        if len(self._recent) == _BLOCK:
            self._fold()

    def _fold(self) -> None:
        folded = self._shares[:-1].T @ self._recent.array[:-1]
        for node, decay in enumerate(self._decay):
            folded[node] += decay * self._folded.array[node]
        self._folded, self._decay = Rows.of(folded), np.ones(len(folded))
        self._shares = self._shares[-1:]
        self._recent = Rows.of(self._recent.array[-1:].copy())

    def row(self) -> Array:
        tau, theta, _ = self._proposed
        return fast_row(self._kernel, np.append(self._tau.array, tau), theta, self._bend)

    def widen(self, width: int) -> None:
        self._folded.widen(width)
        self._recent.widen(width)

    def transform(self, matrix: Array) -> None:
        self._folded = Rows.of(self._folded.array @ matrix)
        self._recent = Rows.of(self._recent.array @ matrix)
