"""The L2 and the Ritz projection of a field."""

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.fields import Field
from fracfem.space.coefficients import diffusion_entries
from fracfem.space.factors import Solve
from fracfem.space.galerkin import Galerkin
from fracfem.space.system import System


def interpolate(space: Galerkin, field: Field, t: float) -> Array:
    """The field's values at the degrees of freedom."""
    u, dofs = np.empty(space.size), space.rule.dofs
    u[dofs] = field.at(space.locations[:, dofs], space.rule.cells)(t)
    return u


def l2_projection(system: System, field: Field, walls: Array) -> Array:
    """The function nearest to the field at t = 0, among those with these Dirichlet values."""
    rule, u = system.space.rule, np.zeros(system.size)
    u[system.fixed] = walls
    load = rule.load(field.at(rule.x, rule.cells)(0.0)) - system.M @ u
    u[system.free] = system.solve_mass(load[system.free])
    return u


class RitzProjection:
    """R_h u(t) with B(R_h u - u, v) = 0 for all v, where B is the elliptic form at the time t.

    Where B alone is singular, with no Dirichlet part, a multiple of the L2 product is added.
    With finite differences, R_h takes the values at the nodes.
    """

    def __init__(self, system: System, field: Field) -> None:
        self._system, self._field = system, field
        space, data = system.space, system.data
        rule = space.rule
        self._values = field.at(rule.x, rule.cells)
        self._solve: Solve | None = None
        if not space.conforming:
            return
        self._gradient = field.gradient_at(rule.x, rule.cells, space.spacing)
        self._diffusion = {
            index: a.at(rule.x, rule.cells) for index, a in diffusion_entries(data).items()
        }
        self._velocity = [b.at(rule.x, rule.cells) for b in data.velocity or ()]
        self._robin = [
            (facets, part.h.at(facets.x, facets.cells), field.at(facets.x, facets.cells))
            for part, facets in system.natural
            if part.h is not None
        ]

    def __call__(self, t: float, walls: Array) -> Array:
        """The projection at the time t that takes these Dirichlet values."""
        system, space = self._system, self._system.space
        u = np.zeros(system.size) if space.conforming else interpolate(space, self._field, t)
        u[system.fixed] = walls
        if not space.conforming:
            return u
        gradient = self._gradient(t)
        flux = np.zeros(space.rule.x.shape)
        for (i, j), a in self._diffusion.items():
            flux[i] += a(t) * gradient[j]
        entries, shift = system.elliptic(t), 0.0
        lower = sum(b(t) * gradient[i] for i, b in enumerate(self._velocity))
        if not len(system.fixed):
            diameter = np.ptp(space.mesh.p, axis=1).max()
            shift = system.coefficients.least_diffusion(t) / diameter**2
            entries, lower = entries + shift * system.mass, lower + shift * self._values(t)
        load = space.gradient_load(flux) - space.pattern.matrix(entries) @ u
        if shift or self._velocity:
            load += space.rule.load(np.asarray(lower))
        for facets, h, values in self._robin:
            load += facets.load(h(t) * values(t))
        if self._solve is None or not system.elliptic.constant:
            self._solve = system.factoriser(
                system.free_entries(entries), symmetric=system.symmetric
            )
        u[system.free] = self._solve(load[system.free], 1e-11)
        return u
