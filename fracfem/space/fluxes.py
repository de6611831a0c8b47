"""The flux out of each named boundary, in the form for which mass balances to rounding.

On a Dirichlet part it is the residual of the equation in the fixed rows, which converges as fast
as u itself. On a Neumann or Robin part it is h u - g. Advection adds u times velocity . n.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.space.geometry import groups_of
from fracfem.space.system import System
from fracfem.space.varying import Varying

UNNAMED = "(unnamed)"


class Fluxes:
    """`names` are the boundaries on which a flux has a direction; `dofs` are those it reads."""

    def __init__(self, system: System) -> None:
        mesh = system.space.mesh
        self._system = system
        none = np.zeros(0, dtype=int)
        facets = np.concatenate([none, *(part.facets for part, _ in system.parts)])
        groups = {
            name: group
            for name, group in groups_of(mesh)[0].items()
            if len(group) and np.isin(group, facets).all()
        }
        rest = np.setdiff1d(facets, np.concatenate([none, *groups.values()]))
        if len(rest):
            groups[UNNAMED] = rest
        self.names = list(groups)
        members = [
            np.array([np.isin(part.facets, group) for group in groups.values()], dtype=float)
            for part, _ in system.parts
        ]
        self._shares = self._wall_shares(members)
        self._given = Varying(np.zeros(len(groups)))
        self._carried: list[tuple[Array, slice, Varying]] = []
        self.dofs = none
        for (part, rule), member in zip(system.parts, members, strict=True):
            if part.kind != "dirichlet":
                total = _summed(member, rule.w)
                self._given += Varying.of(part.g, rule.x, rule.cells, total, len(groups))
            factors = [] if part.h is None else [(part.h, np.ones(1))]
            outer = (mesh.f2t[1, part.facets] < 0)[:, None] * rule.normals
            factors += zip(system.data.velocity or (), outer, strict=False)
            if not factors:
                continue
            weights = Varying(np.zeros(rule.dofs.size))
            for field, factor in factors:
                local = _scaled(rule.local_load, factor)
                weights += Varying.of(field, rule.x, rule.cells, local, rule.dofs.size)
            span = slice(len(self.dofs), len(self.dofs) + rule.dofs.size)
            self._carried.append((member, span, weights))
            self.dofs = np.concatenate([self.dofs, rule.dofs.ravel()])

    def __call__(self, t: float, values: Array, wall_residual: Array) -> Array:
        """From u at `dofs`, and F + N - M D^alpha u - K u in the fixed rows."""
        flux = self._shares @ wall_residual - self._given(t)
        for member, span, weights in self._carried:
            flux += member @ (weights(t) * values[span]).reshape(member.shape[1], -1).sum(axis=1)
        return flux

    def _wall_shares(self, members: list[Array]) -> Array | csr_array:
        """A fixed row that several facets touch is shared among them by their measure."""
        system = self._system
        shares, total = np.zeros((len(self.names), len(system.fixed))), np.zeros(len(system.fixed))
        for (part, rule), member in zip(system.parts, members, strict=True):
            if part.kind == "dirichlet":
                rows = np.searchsorted(system.fixed, rule.dofs)
                measure = rule.w.sum(axis=1, keepdims=True)
                np.add.at(total, rows, measure)
                for share, inside in zip(shares, member, strict=True):
                    np.add.at(share, rows, measure * inside[:, None])
        return shares / total if shares.size < 10_000 else csr_array(shares / total)


def _summed(member: Array, w: Array) -> Callable[[Array], Array]:
    return lambda values: member @ (values * w).sum(axis=1)


def _scaled(load: Callable[[Array], Array], factor: Array) -> Callable[[Array], Array]:
    return lambda values: load(values * factor).ravel()
