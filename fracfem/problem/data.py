"""A Problem in the checked and compiled form that the solver works with."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fracfem.errors import InputError
from fracfem.problem.compiler import Compiler
from fracfem.problem.domain import Domain
from fracfem.problem.fields import Field, PiecewiseField
from fracfem.problem.orders import DistributedOrder, Terms, as_terms
from fracfem.problem.parts import Part, Parts
from fracfem.problem.reaction import Reaction

if TYPE_CHECKING:
    from fracfem.problem.problem import Problem

Diffusion = Field | tuple[tuple[Field, ...], ...]


class ProblemData:
    dim: int
    terms: Terms
    initial: Field
    source: Field
    kappa: Field
    diffusion: Diffusion
    velocity: tuple[Field, ...] | None
    reaction: Reaction | None
    exact: Field | None

    def __init__(self, given: "Problem") -> None:
        domain = Domain(given.mesh)
        self.dim, self.terms = domain.dim, as_terms(given.alpha)
        distributed = isinstance(given.alpha, DistributedOrder)
        compiler = Compiler(domain, None if distributed else float(self.terms.leading))
        self.initial = compiler.scalar(given.initial, "initial", at_start=True)
        self.source = compiler.scalar(given.source, "source")
        self.kappa = compiler.scalar(given.kappa, "kappa")
        self.diffusion = compiler.diffusion(given.diffusion)
        self.velocity = None if given.velocity is None else compiler.velocity(given.velocity)
        self.reaction = None if given.reaction is None else compiler.reaction(given.reaction)
        self.exact = None if given.exact is None else compiler.scalar(given.exact, "exact")
        matrix = ((self.diffusion,),) if isinstance(self.diffusion, Field) else self.diffusion
        entries = [entry for row in matrix for entry in row]
        for field in (self.initial, self.source, self.kappa, *entries, *(self.velocity or ())):
            compiler.try_out(field)
        _check_diffusion(matrix)
        if given.manufactured is not None:
            from fracfem.problem.manufactured import manufacture

            self.exact, self.initial, self.source = manufacture(given.manufactured, self, compiler)
        if self.exact is not None:
            compiler.try_out(self.exact)
        walls = None if given.manufactured is None else self.exact
        self._parts = Parts(given.boundary, compiler, walls)

    @property
    def boundary(self) -> tuple[Part, ...]:
        """Conditions on disjoint sets of facets, none of them empty."""
        return self._parts.all

    @property
    def defaulted(self) -> tuple[str, ...]:
        """The outer boundaries that took "*", and "(unnamed)" if facets without a name did."""
        return self._parts.defaulted


def _check_diffusion(matrix: tuple[tuple[Field, ...], ...]) -> None:
    """Refuse constants that are not positive. The assembler checks what varies."""
    entries = [entry for row in matrix for entry in row]
    split = [entry for entry in entries if isinstance(entry, PiecewiseField)]
    if all(entry.owner is split[0].owner for entry in split):
        for k in range(len(split[0].parts) if split else 1):
            here: list[Any] = [e.parts[k] if isinstance(e, PiecewiseField) else e for e in entries]
            values = [entry.constant for entry in here]
            if None not in values and len(matrix) > 1:
                constant = np.reshape(values, (len(matrix), -1))
                if np.linalg.eigvalsh(constant / 2 + constant.T / 2)[0] <= 0:
                    label = (split[0].parts[k] if split else here[0]).label.rsplit("[", 2)[0]
                    raise InputError(
                        f"{label}: the matrix {constant.tolist()} is not positive definite. "
                        "All eigenvalues of its symmetric part must be above 0."
                    )
    for i, row in enumerate(matrix):
        entry = row[i]
        for part in entry.parts if isinstance(entry, PiecewiseField) else [entry]:
            if part.constant is not None and part.constant <= 0:
                raise InputError(
                    f"{part.label}: it is {part.constant:g}, and must be positive. The equation "
                    "has the term -div(diffusion grad u), with the minus sign built in."
                )
