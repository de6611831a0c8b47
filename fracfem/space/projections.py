"""The L2 and the Ritz projection of a field."""

from functools import cached_property

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.fields import Field, InTime
from fracfem.space.coefficients import diffusion_entries
from fracfem.space.factors import Solve
from fracfem.space.galerkin import Galerkin
from fracfem.space.system import System

_JUST_AFTER_ZERO = 1e-12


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

    With no Dirichlet part B alone may be singular, so a multiple of the L2 product is added.
    With finite differences, R_h takes the values at the nodes.
    """

    def __init__(self, system: System, field: Field) -> None:
        self._system, self._field = system, field
        self._form = _Form(system)

    def of(self, field: Field) -> "RitzProjection":
        """The projection of another field, which shares this one's factorisation."""
        other = RitzProjection(self._system, field)
        other._form = self._form
        return other

    def __call__(self, t: float, walls: Array) -> Array:
        """The projection at the time t that takes these Dirichlet values."""
        system = self._system
        if system.space.conforming:
            self._form.move_to(t)
            return self._form.solve(self._load(t), walls)
        u = interpolate(system.space, self._field, t)
        u[system.fixed] = walls
        return u

    def extension(self, walls: Array) -> Array:
        """The projection of 0 that takes these Dirichlet values, for a steady B."""
        u = np.zeros(self._system.size)
        if self._system.space.conforming:
            self._form.move_to(0.0)
            return self._form.solve(u, walls)
        u[self._system.fixed] = walls
        return u

    @cached_property
    def _samples(self) -> tuple[InTime, InTime, list[InTime]]:
        """The field's values and gradient in the cells, and its values on the Robin parts."""
        space, field = self._system.space, self._field
        x, cells = space.rule.x, space.rule.cells
        on_robin = [field.at(facets.x, facets.cells) for facets, _ in self._form.robin]
        return field.at(x, cells), field.gradient_at(x, cells, space.spacing), on_robin

    def _load(self, t: float) -> Array:
        """B(u(t), v) for every basis function v."""
        space, form = self._system.space, self._form
        values, gradient_at, on_robin = self._samples
        gradient, flux = gradient_at(t), np.zeros(space.rule.x.shape)
        for (i, j), a in form.diffusion.items():
            flux[i] += a(form.time) * gradient[j]
        load = space.gradient_load(flux)
        lower = [b(form.time) * gradient[i] for i, b in enumerate(form.velocity)]
        if form.shift:
            lower.append(form.shift * values(t))
        if lower:
            load += space.rule.load(np.asarray(sum(lower)))
        for (facets, h), u in zip(form.robin, on_robin, strict=True):
            load += facets.load(h(form.time) * u(t))
        return load


class _Form:
    """B + shift M at one `time`: its coefficients at the quadrature points, and its factors."""

    def __init__(self, system: System) -> None:
        self._system, data, rule = system, system.data, system.space.rule
        self.diffusion = {
            index: a.at(rule.x, rule.cells) for index, a in diffusion_entries(data).items()
        }
        self.velocity = [b.at(rule.x, rule.cells) for b in data.velocity or ()]
        self.robin = [
            (facets, part.h.at(facets.x, facets.cells))
            for part, facets in system.natural
            if part.h is not None
        ]
        self.time, self.shift = 0.0, 0.0
        self._solve: Solve | None = None

    def move_to(self, t: float) -> None:
        system = self._system
        if self._solve is not None and (system.elliptic.constant or t == self.time):
            return
        try:
            diffusion, entries = system.coefficients.least_diffusion(t), system.elliptic(t)
        except InputError:
            if t:
                raise
            # No step reads the coefficients at t = 0, so they may vanish or be singular there.
            return self.move_to(_JUST_AFTER_ZERO)
        if not len(system.fixed):
            self.shift = diffusion / np.ptp(system.space.mesh.p, axis=1).max() ** 2
            entries = entries + self.shift * system.mass
        self.time, self._matrix = t, system.space.pattern.matrix(entries)
        self._solve = system.factoriser(system.free_entries(entries), symmetric=system.symmetric)

    def solve(self, load: Array, walls: Array) -> Array:
        system, u = self._system, np.zeros(self._system.size)
        assert self._solve is not None
        u[system.fixed] = walls
        u[system.free] = self._solve((load - self._matrix @ u)[system.free], 1e-11)
        return u


def initial_values(system: System, projection: str) -> Array:
    """u_0 in the space, with the Dirichlet values of t = 0."""
    initial, walls = system.data.initial, system.walls(0.0)
    if projection == "l2":
        return l2_projection(system, initial, walls)
    if projection == "ritz":
        return RitzProjection(system, initial)(0.0, walls)
    u = interpolate(system.space, initial, 0.0)
    u[system.fixed] = walls
    return u
