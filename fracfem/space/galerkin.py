"""The Galerkin assembler: Lagrange elements, numbering and quadrature from scikit-fem.

Coefficients arrive as values at the quadrature points and are contracted with tensors of the
reference cell. That takes one matrix product per block of cells, in bounded memory, and is
quick enough to repeat at every step.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from skfem.assembly import Dofs

from fracfem.arrays import Array
from fracfem.space.mapping import CellMap, reference_rule
from fracfem.space.pattern import Pattern
from fracfem.space.probes import probe_matrix
from fracfem.space.rule import Rule
from fracfem.space.topology import prime

_BLOCK = 4_000_000  # numbers in the work arrays of one block of cells
_CACHED_BLOCKS = 8


class Galerkin:
    """Continuous piecewise polynomials of degree 1 or 2 on a scikit-fem mesh."""

    conforming = True

    def __init__(self, mesh: Any, degree: int) -> None:
        self.mesh, self.degree, self.dim = prime(mesh), degree, mesh.dim()
        self.map = CellMap(mesh)
        self.element = self.map.shape.elements[degree - 1]()
        self.dofs = Dofs(mesh, self.element)
        self.size = int(self.dofs.N)
        # What the integrals run over. Finite differences put the boxes of their grid here.
        self._local = self.element
        self._cell_dofs = np.ascontiguousarray(self.dofs.element_dofs.T, dtype=np.intp)
        self._cells: Array | None = None
        self._order = 2 * degree + (0 if self.map.affine and self.dim > 1 else 2)
        self._cache: dict[Any, Any] = {}

    @cached_property
    def rule(self) -> Rule:
        """The rule of the matrices and loads."""
        return self._rule(self._order)

    @cached_property
    def fine_rule(self) -> Rule:
        """The rule for errors, which the first would understate."""
        return self.rule if self._order > 2 * self.degree else self._rule(self._order + 2)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.of_cells(self._cell_dofs, self.size)

    @cached_property
    def locations(self) -> Array:
        """The point (dim, size) of each degree of freedom."""
        x = np.empty((self.dim, self.size))
        x[:, self._cell_dofs] = self.map.positions(self._local.doflocs.T, slice(None))
        return x

    @cached_property
    def spacing(self) -> Array:
        """A length on the scale of each cell."""
        return self.rule.w.sum(axis=1) ** (1 / self.dim)

    def probes(self, points: Any) -> csr_array:
        """The matrix that takes a vector of all degrees of freedom to values at the points."""
        return probe_matrix(self.mesh, self.element, self.dofs.element_dofs, self.size, points)

    def diffusion_points(self, axis: int) -> Array:
        """Where the diagonal entry of the diffusion along that axis is taken."""
        return self.rule.x

    def mass(self, c: Array, rule: Rule | None = None) -> Array:
        """The entries of the matrix of c u v, over the cells or over a rule on facets."""
        if rule is None:
            return self._assemble(lambda cells: self.rule.local_mass(c, cells))
        entries = self.pattern.zeros()
        np.add.at(
            entries, self.pattern.positions(rule.dofs), rule.local_mass(c, slice(None)).ravel()
        )
        return entries

    def stiffness(self, a: Mapping[tuple[int, int], Array]) -> Array:
        """The entries of the matrix of the sum of a[i, j] du/dx_j dv/dx_i."""
        dphi = self._reference_gradients(self._order)
        constant = self.map.affine and self.degree == 1
        if constant:
            dphi = dphi[:, :, :1]
        tensor = np.einsum("kaq,lbq->klqab", dphi, dphi).reshape(-1, dphi.shape[1] ** 2)

        def local(cells: slice) -> Array:
            inverse, metric = self._inverse(self._order, cells), np.zeros(1)
            for (i, j), values in a.items():
                weights = values[cells] * self.rule.w[cells]
                if constant:
                    weights = weights @ np.ones((weights.shape[1], 1))
                metric = metric + (inverse[:, i] * weights)[:, None] * inverse[:, j]
            return np.moveaxis(metric, 2, 0).reshape(-1, len(tensor)) @ tensor

        return self._assemble(local)

    def advection(self, b: Array, axis: int) -> Array:
        """The entries of the matrix of b du/dx_axis v."""
        dphi = self._reference_gradients(self._order)
        tensor = np.einsum("aq,kbq->kqab", self.rule.phi, dphi).reshape(-1, dphi.shape[1] ** 2)

        def local(cells: slice) -> Array:
            along = self._inverse(self._order, cells)[:, axis] * (b[cells] * self.rule.w[cells])
            return np.moveaxis(along, 1, 0).reshape(-1, len(tensor)) @ tensor

        return self._assemble(local)

    def gradient(self, u: Array, rule: Rule) -> Array:
        """The gradient (dim, m, q) of u at the points of `rule` or `fine_rule`."""
        order = self._order if rule is self.rule else self._order + 2
        dphi, result = self._reference_gradients(order), np.empty_like(rule.x)
        for cells in self._blocks():
            reference = u[self._cell_dofs[cells]] @ dphi
            result[:, cells] = (self._inverse(order, cells) * reference[:, None]).sum(axis=0)
        return result

    def gradient_load(self, flux: Array) -> Array:
        """The integrals of flux . grad v, for a flux (dim, m, q) at the points of `rule`."""
        dphi, local = self._reference_gradients(self._order), np.empty(self._cell_dofs.shape)
        for cells in self._blocks():
            along = (self._inverse(self._order, cells) * flux[:, cells]).sum(axis=1)
            local[cells] = ((along * self.rule.w[cells]) @ dphi.transpose(0, 2, 1)).sum(axis=0)
        return self.rule.scatter(local)

    def facet_rule(self, facets: Array) -> Rule:
        """A rule on those facets, each seen from the first of its cells."""
        mesh, refdom = self.mesh, self.mesh.refdom
        cells = mesh.f2t[0, facets]
        sides = np.argmax(mesh.t2f[:, cells] == facets, axis=0)
        Y, W = reference_rule(refdom.brefdom, 2 * self.degree + 2)
        parts = []
        for side in np.unique(sides).tolist():
            origin, edges = self.map.shape.on_facet(side)
            X, chosen = origin[:, None] + edges.T @ Y, cells[sides == side]
            phi = self.map.functions(self.degree, X)[0]
            on_side = np.abs(phi).max(axis=1) > 1e-10
            det, inverse = self.map.jacobians(X, chosen)
            # Nanson's formula. scikit-fem's normals have the length of the reference facet.
            normal = np.tensordot(refdom.normals[side], inverse, 1) * np.ones_like(W)
            stretch = np.linalg.norm(normal, axis=0)
            parts.append(
                (
                    np.moveaxis(self.map.positions(X, chosen), 0, -1),
                    det * stretch * W,
                    np.broadcast_to(phi[on_side], (len(chosen), *phi[on_side].shape)),
                    self.dofs.element_dofs[:, chosen][on_side].T,
                    np.moveaxis(normal / stretch, 0, -1),
                )
            )
        back = np.argsort(np.argsort(sides, kind="stable"))
        x, w, phi, dofs, normal = (np.concatenate(part)[back] for part in zip(*parts, strict=True))
        return Rule(
            np.moveaxis(x, -1, 0), w, phi, dofs, cells, self.size, np.moveaxis(normal, -1, 0)
        )

    def mass_floor(self) -> float:
        """A number c with M >= c diag(M), from the reference cell (Wathen, 1987)."""
        rule, W = self.rule, self._reference(self._order)[1]
        local = (rule.phi * W) @ rule.phi.T
        scale = np.sqrt(np.diag(local))
        floor = float(np.linalg.eigvalsh(local / np.outer(scale, scale))[0])
        if self.map.affine:
            return floor
        return floor * float(((rule.w / W).min(axis=1) / (rule.w / W).max(axis=1)).min())

    def _reference(self, order: int) -> tuple[Array, Array]:
        return reference_rule(self._local.refdom, order)

    def _reference_gradients(self, order: int) -> Array:
        if order not in self._cache:
            self._cache[order] = self.map.functions(self.degree, self._reference(order)[0])[1]
        return self._cache[order]

    def _rule(self, order: int) -> Rule:
        X, W = self._reference(order)
        x = np.empty((self.dim, len(self._cell_dofs), len(W)))
        w = np.empty(x.shape[1:])
        for cells in self._blocks():
            x[:, cells] = self.map.positions(X, cells)
            w[cells] = self._jacobians(order, cells)[0] * W
        phi = self.map.functions(self.degree, X)[0]
        return Rule(x, w, phi, self._cell_dofs, self._cells, self.size)

    def _blocks(self) -> Iterator[slice]:
        m, b = self._cell_dofs.shape
        size = _BLOCK // (b * b * self.dim)
        return (slice(start, start + size) for start in range(0, m, size))

    def _remembered(self, what: Any, cells: slice, compute: Callable[[], Any]) -> Any:
        """Small meshes keep what each assembly needs; large ones cannot afford to."""
        if len(self._cell_dofs) > _CACHED_BLOCKS * (cells.stop - cells.start):
            return compute()
        if (what, cells.start) not in self._cache:
            self._cache[what, cells.start] = compute()
        return self._cache[what, cells.start]

    def _jacobians(self, order: int, cells: slice) -> tuple[Array, Array]:
        return self._remembered(
            ("jacobians", 0 if self.map.affine else order),
            cells,
            lambda: self.map.jacobians(self._reference(order)[0], cells),
        )

    def _inverse(self, order: int, cells: slice) -> Array:
        return self._jacobians(order, cells)[1]

    def _positions(self, cells: slice) -> Array:
        dofs = self._cell_dofs[cells]
        return self._remembered("positions", cells, lambda: self.pattern.positions(dofs))

    def _assemble(self, local: Callable[[slice], Array]) -> Array:
        entries = self.pattern.zeros()
        for cells in self._blocks():
            np.add.at(entries, self._positions(cells), local(cells).ravel())
        return entries
