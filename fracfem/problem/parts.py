"""Which boundary condition holds on which facets."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.boundary import Condition, Dirichlet, Robin
from fracfem.problem.compiler import Compiler, at_some_time
from fracfem.problem.domain import by_name
from fracfem.problem.fields import Field, TreeField


@dataclass(frozen=True, eq=False)
class Part:
    """One condition on its facets. `name` is "*" for the default."""

    name: str
    kind: Literal["dirichlet", "neumann", "robin"]
    facets: Array
    g: Field
    h: Field | None


class Parts:
    """Named conditions are checked at once. The default waits until it is asked for, since
    finding the outer facets of a large mesh takes seconds."""

    def __init__(self, given: Any, compiler: Compiler, default: Field | None) -> None:
        self._domain = compiler.domain
        if not isinstance(given, Mapping | None):
            raise InputError(
                'boundary: give a dict such as {"left": ff.Dirichlet(1), "*": ff.Neumann(0)}, '
                f'not {reprlib.repr(given)}. The key "*" covers the rest of the boundary.'
            )
        conditions = by_name(given or {}, "boundary")
        self._default = _part("*", conditions.get("*", Dirichlet(0.0)), compiler)
        if default is not None and "*" not in conditions:
            self._default = replace(self._default, g=default)
        self.named: list[Part] = []
        for name in (name for name in conditions if name != "*"):
            facets = self._domain.group("boundary", name, "boundary")
            part = _part(name, conditions[name], compiler)
            for other in self.named:
                shared = np.isin(facets, other.facets, assume_unique=True)
                equal = conditions[name] == conditions[other.name] or _same(part, other)
                if shared.any() and not equal:
                    raise InputError(
                        f"boundary: {other.name!r} and {name!r} share {shared.sum()} facets and "
                        "have different conditions, which is ambiguous. Name only the smaller "
                        'one, and use "*" for the rest.'
                    )
                facets = facets[~shared]
            if len(facets):
                self.named.append(self._placed(part, facets))

    @cached_property
    def _left_over(self) -> Array:
        named = np.concatenate([np.zeros(0, int), *(part.facets for part in self.named)])
        return np.setdiff1d(self._domain.mesh.boundary_facets(), named)

    @cached_property
    def all(self) -> tuple[Part, ...]:
        rest = [self._placed(self._default, self._left_over)] if len(self._left_over) else []
        return (*self.named, *rest)

    @cached_property
    def defaulted(self) -> tuple[str, ...]:
        names, covered = [], np.zeros(len(self._left_over), dtype=bool)
        for name, facets in self._domain.groups("boundary").items():
            if (inside := np.isin(self._left_over, facets)).any():
                names.append(name)
                covered |= inside
        return tuple(names if covered.all() else [*names, "(unnamed)"])

    def _placed(self, part: Part, facets: Array) -> Part:
        mesh, few = self._domain.mesh, facets[:5]
        for field in (part.g, part.h):
            if field is not None and field.constant is None:
                at_some_time(field.at(self._domain.spread(mesh.facets[:, few]), mesh.f2t[0, few]))
        facets.flags.writeable = False
        return replace(part, facets=facets)


def _part(name: str, condition: Any, compiler: Compiler) -> Part:
    label, nowhere = f"boundary {name!r}", np.zeros(0, int)
    if not isinstance(condition, Condition):
        shown = reprlib.repr(condition)
        raise InputError(
            f"{label}: {shown} does not say which kind of condition it is. Write "
            f"ff.Dirichlet({shown}) for the value, ff.Neumann(g) for the flux, or ff.Robin(h, g)."
        )
    g = compiler.scalar(condition.g, label)
    if isinstance(condition, Robin):
        return Part(name, "robin", nowhere, g, compiler.scalar(condition.h, f"{label} (its h)"))
    kind: Any = "dirichlet" if isinstance(condition, Dirichlet) else "neumann"
    return Part(name, kind, nowhere, g, None)


def _same(a: Part, b: Part) -> bool:
    """Whether they differ in spelling only, like 1 and "1.0"."""

    def key(field: Field | None) -> Any:
        return field.tree if isinstance(field, TreeField) else field

    return (a.kind, key(a.g), key(a.h)) == (b.kind, key(b.g), key(b.h))
