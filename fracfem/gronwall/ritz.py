"""The Ritz projection of the exact solution at every level, with the run's Dirichlet values."""

from collections.abc import Iterator

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall import norms
from fracfem.problem.fields import Field
from fracfem.space.projections import RitzProjection
from fracfem.space.system import System


class RitzLevels:
    """R_h u(t_n), and its `distance` from u(t_n), which is complete after one pass.

    If all the data involved separate, each term is projected once, and R_h u(t_n) is
    `coordinates[n] @ vectors`. Otherwise `vectors` is None.
    """

    def __init__(self, system: System, exact: Field, times: Array, wall_times: Array) -> None:
        self._system, self._exact = system, exact
        self._times, self._wall_times = times, wall_times
        self._project = RitzProjection(system, exact)
        self.vectors: Array | None = None
        self.distance = np.zeros(len(times))
        if exact.separated()[1] is None and system.elliptic.constant and not system.walls.rests:
            self._separate()

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Each level in its coordinates, and over all degrees of freedom."""
        if self.vectors is not None:
            yield from ((c, c @ self.vectors) for c in self.coordinates)
            return
        system, rule = self._system, self._system.space.fine_rule
        exact = self._exact.at(rule.x, rule.cells)
        for n, (t, t_walls) in enumerate(zip(self._times, self._wall_times, strict=True)):
            u = self._project(float(t), system.walls(float(t_walls)))
            self.distance[n] = rule.norm(rule.values(u) - exact(float(t)))
            yield u, u

    def _separate(self) -> None:
        system, rule, times = self._system, self._system.space.fine_rule, self._times.tolist()
        no_walls = np.zeros(len(system.fixed))
        vectors, gaps, columns = [], [], []
        for g, h in self._exact.separated()[0]:
            vectors.append(self._project.of(h)(0.0, no_walls))
            gaps.append(rule.values(vectors[-1]) - h.at(rule.x, rule.cells)(0.0))
            columns.append([g(t) if g else 1.0 for t in times])
        factors = norms.coefficients(system.walls, self._wall_times).T
        for walls, column in zip(system.walls.vectors, factors, strict=True):
            if walls.any() or not vectors:
                vectors.append(self._project.extension(walls))
                gaps.append(rule.values(vectors[-1]))
                columns.append(column)
        self.vectors, self.coordinates = np.array(vectors), np.array(columns).T
        self.distance = norms.combined(norms.l2_factor(rule, gaps), self.coordinates)
