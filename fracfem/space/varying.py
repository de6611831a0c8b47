"""Vectors that depend on time, with whatever does not depend on it assembled once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.fields import Field


@dataclass(frozen=True, eq=False)
class Varying:
    """steady + sum of g(t) * vector + sum of rest(t)."""

    steady: Array
    terms: tuple[tuple[Callable[[float], float], Array], ...] = ()
    rests: tuple[Callable[[float], Array], ...] = ()

    @classmethod
    def of(
        cls,
        field: Field,
        x: Array,
        cells: Array | None,
        assemble: Callable[[Array], Array],
        size: int,
    ) -> "Varying":
        """The linear map `assemble`, onto vectors of that size, of the field's values at x."""
        products, rest = field.separated()
        steady, terms = np.zeros(size), []
        for g, h in products:
            vector = assemble(h.at(x, cells)(0.0))
            if g is None:
                steady += vector
            else:
                terms.append((g, vector))
        if rest is None:
            return cls(steady, tuple(terms))
        values = rest.at(x, cells)
        return cls(steady, tuple(terms), (lambda t: assemble(values(t)),))

    @cached_property
    def constant(self) -> bool:
        return not self.terms and not self.rests

    @cached_property
    def zero(self) -> bool:
        return self.constant and not self.steady.any()

    @cached_property
    def vectors(self) -> Array:
        """The steady part and the vectors of the terms, as rows."""
        return np.array([self.steady, *(vector for _, vector in self.terms)])

    def coefficients(self, t: float) -> Array:
        """The factors of `vectors`."""
        return np.array([1.0, *(g(t) for g, _ in self.terms)])

    def rest(self, t: float) -> Array | None:
        """The part that does not separate, if there is one."""
        return sum((rest(t) for rest in self.rests[1:]), self.rests[0](t)) if self.rests else None

    def __call__(self, t: float) -> Array:
        """The vector at the time t. Do not write to it."""
        value = self.coefficients(t) @ self.vectors if self.terms else self.steady
        return value + self.rest(t) if self.rests else value

    def __add__(self, other: "Varying") -> "Varying":
        return Varying(
            self.steady + other.steady, self.terms + other.terms, self.rests + other.rests
        )
