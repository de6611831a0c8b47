"""A guess at the next increment, from the last few."""

import numpy as np

from fracfem.arrays import Array


class Trend:
    STATE = ("_tau", "_increments")

    def __init__(self, size: int, depth: int) -> None:
        self._depth = depth
        self._tau = np.zeros(0)  # the newest first
        self._increments = np.zeros((0, size))

    def add(self, tau: float, increment: Array) -> None:
        if self._depth:
            self._tau = np.append(tau, self._tau[: self._depth - 1])
            self._increments = np.vstack([increment, self._increments[: self._depth - 1]])

    def linear(self, tau: float) -> Array:
        """The last slope carried on, over at most twice the last step."""
        if not len(self._tau):
            return np.zeros(self._increments.shape[1])
        return self._increments[0] * min(tau / self._tau[0], 2.0)

    def extrapolated(self, tau: float) -> Array:
        """Newton's series through the slopes, cut where its terms stop shrinking."""
        lengths = self._tau / tau
        usable = int(np.argmin(np.append((lengths > 0.2) & (lengths < 5), False)))
        if usable < 2:
            return self.linear(tau) if usable else np.zeros(self._increments.shape[1])
        lengths = lengths[:usable]
        ago = 0.5 + np.cumsum(lengths) - lengths / 2
        table, weights = np.diag(1 / lengths), np.empty((usable, usable))
        for j in range(usable):
            weights[j] = table[0] * np.prod(-ago[:j])
            table = np.diff(table, axis=0) / (ago[j + 1 :] - ago[: usable - j - 1])[:, None]
        terms = weights @ self._increments[:usable]
        sizes = np.einsum("ij,ij->i", terms, terms)
        kept = 1 + int(np.argmin(np.append(sizes[1:] < sizes[:-1], False)))
        return terms[:kept].sum(axis=0)
