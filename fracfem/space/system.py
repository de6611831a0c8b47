"""A problem after discretisation in space:

    M D^alpha u + K(t) u = F(t) + N(u, t)   in the rows of the free degrees of freedom,
    u = walls(t)                            at the fixed ones.

Vectors hold all degrees of freedom. Matrices are vectors of entries on the space's pattern.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.problem.data import ProblemData
from fracfem.problem.fields import Field
from fracfem.problem.parts import Part
from fracfem.space.coefficients import Coefficients, diffusion_entries
from fracfem.space.factors import Factoriser, jacobi
from fracfem.space.galerkin import Galerkin
from fracfem.space.products import BLUR, Differenced
from fracfem.space.rule import Rule
from fracfem.space.varying import Varying


class System:
    def __init__(self, data: ProblemData, space: Galerkin) -> None:
        self.data, self.space, self.size = data, space, space.size
        self.coefficients = Coefficients(data, space)
        self.parts = [(part, space.facet_rule(part.facets)) for part in data.boundary]
        self.natural = [(part, rule) for part, rule in self.parts if part.kind != "dirichlet"]
        self.fixed, self.walls = self._dirichlet()
        self.free = np.delete(np.arange(self.size), self.fixed)
        self.free_pattern, self._free_entries = space.pattern.block(self.free)

        self.mass = space.mass(np.broadcast_to(1.0, space.rule.w.shape))
        self.M = space.pattern.matrix(self.mass)
        #: Diffusion, advection and Robin terms: the paper's bilinear form B.
        self.elliptic = self._elliptic()
        #: K, which is B less kappa.
        self.operator = self.elliptic + self._kappa()
        self.symmetric = data.velocity is None and _is_symmetric(self.block(self.elliptic.steady))
        self.symmetric &= self.elliptic.constant or isinstance(data.diffusion, Field)

        self.boundary_load = Varying(np.zeros(self.size))
        for part, rule in self.natural:
            self.boundary_load += Varying.of(part.g, rule.x, rule.cells, rule.load, self.size)
        #: F, from the source and the Neumann and Robin data.
        self.load = self.boundary_load + self._in_cells(data.source, space.rule.load, self.size)
        self.reaction = data.reaction.at(space.rule.x) if data.reaction else None

    def block(self, entries: Array) -> csr_array:
        """The matrix of the free rows and columns."""
        return self.free_pattern.matrix(self.free_entries(entries))

    def free_entries(self, entries: Array) -> Array:
        return entries.take(self._free_entries)

    @cached_property
    def factoriser(self) -> Factoriser:
        """The cheapest solver for matrices given by their `free_entries`."""
        return Factoriser(self.free_pattern, self.space.dim)

    def K(self, t: float) -> csr_array:
        if self.operator.constant:
            return self._steady_K
        if not self.elliptic.constant:
            self.coefficients.least_diffusion(t)
        return self.space.pattern.matrix(self.operator(t))

    def product(self, K: csr_array, time: float) -> csr_array | Differenced:
        """What to multiply by in place of K, so that rounding has not shown by that time."""
        stiffest = self._steady_stiffest if self.operator.constant else self.stiffest(K)
        return Differenced(K) if 2.0**-53 * stiffest > BLUR * self.data.terms.rate(time) else K

    def stiffest(self, K: csr_array) -> float:
        """About the largest eigenvalue of K against M, from their diagonals."""
        return 2 * float((K.diagonal()[self.free] * self.dual_weights**2).max(initial=0.0))

    def reaction_load(self, u: Array, t: float) -> Array | float:
        """N(u, t)."""
        rule = self.space.rule
        return rule.load(self.reaction.value(rule.values(u), t)) if self.reaction else 0.0

    def reaction_slope(self, u: Array, t: float) -> Array:
        """df/du at the quadrature points. `space.mass` of it is the derivative of N."""
        rule = self.space.rule
        slope = self.reaction.slope(rule.values(u), t) if self.reaction else 0.0
        return np.broadcast_to(slope, rule.w.shape)

    def norm(self, u: Array) -> float:
        """The L2 norm."""
        return math.sqrt(max(u @ (self.M @ u), 0.0))

    def solve_mass(self, load: Array) -> Array:
        """The free values of the function that has this load in the free rows."""
        return self._mass_solver(load, 1e-15)

    def dual_norm(self, load: Array) -> float:
        """The L2 norm of that function, sqrt(r M^-1 r)."""
        return math.sqrt(max(float(load @ self.solve_mass(load)), 0.0))

    @cached_property
    def dual_weights(self) -> Array:
        """The Euclidean norm of `dual_weights * load` is a little above `dual_norm(load)`."""
        return (self.space.mass_floor() * self.M.diagonal()[self.free]) ** -0.5

    @cached_property
    def _steady_K(self) -> csr_array:
        return self.space.pattern.matrix(self.operator.steady)

    @cached_property
    def _steady_stiffest(self) -> float:
        return self.stiffest(self._steady_K)

    @cached_property
    def _mass_solver(self) -> Callable[[Array, float], Array]:
        if len(self.free) < 2000 or self.space.dim == 1:
            return self.factoriser(self.free_entries(self.mass), symmetric=True)
        return jacobi(self.block(self.mass), symmetric=True)

    def _in_cells(self, field: Field, assemble: Callable[[Array], Array], size: int) -> Varying:
        return Varying.of(field, self.space.rule.x, self.space.rule.cells, assemble, size)

    def _elliptic(self) -> Varying:
        space, size = self.space, len(self.mass)
        rule, total = space.rule, Varying(np.zeros(size))
        entries = diffusion_entries(self.data)
        together = isinstance(self.data.diffusion, Field) and space.conforming
        for group in [list(entries)] if together else [[index] for index in entries]:
            i, j = group[0]
            x = space.diffusion_points(i) if i == j else rule.x
            assemble = partial(_stiffness, space, group)
            total += Varying.of(entries[i, j], x, rule.cells, assemble, size)
        for axis, b in enumerate(self.data.velocity or ()):
            total += self._in_cells(b, partial(space.advection, axis=axis), size)
        for part, facets in self.natural:
            if part.h is not None:
                assemble = partial(space.mass, rule=facets)
                total += Varying.of(part.h, facets.x, facets.cells, assemble, size)
        return total

    def _kappa(self) -> Varying:
        kappa = self.data.kappa
        if kappa.constant is not None:
            return Varying(-kappa.constant * self.mass)
        return self._in_cells(kappa, lambda c: -self.space.mass(c), len(self.mass))

    def _dirichlet(self) -> tuple[Array, Varying]:
        """Where two parts meet, a named one beats the default and a later one an earlier one."""
        parts = [(part, rule) for part, rule in self.parts if part.kind == "dirichlet"]
        parts.sort(key=lambda pair: pair[0].name != "*")
        owner = np.full(self.size, -1)
        for number, (_, rule) in enumerate(parts):
            owner[rule.dofs] = number
        fixed = np.flatnonzero(owner >= 0)
        walls = Varying(np.zeros(len(fixed)))
        for number, (part, rule) in enumerate(parts):
            walls += self._wall(part, rule, owner == number, fixed)
        return fixed, walls

    def _wall(self, part: Part, rule: Rule, owned: Array, fixed: Array) -> Varying:
        if part.g.constant is not None:
            return Varying(part.g.constant * owned[fixed])
        dofs, first = np.unique(rule.dofs, return_index=True)
        dofs, facets = dofs[owned[dofs]], first[owned[dofs]] // rule.dofs.shape[1]
        places = np.searchsorted(fixed, dofs)
        return Varying.of(
            part.g,
            self.space.locations[:, dofs, None],
            np.asarray(rule.cells)[facets],
            lambda values: np.bincount(places, values[:, 0], len(fixed)),
            len(fixed),
        )


def _stiffness(space: Galerkin, indices: list[tuple[int, int]], a: Array) -> Array:
    return space.stiffness(dict.fromkeys(indices, a))


def _is_symmetric(matrix: csr_array) -> bool:
    if not matrix.nnz:
        return True
    # The pattern is symmetric, so the transpose's entries line up with the matrix's own.
    rows = np.repeat(np.abs(matrix.diagonal()), np.diff(matrix.indptr))
    return bool((np.abs(matrix.data - matrix.T.tocsr().data) <= 1e-13 * rows).all())
