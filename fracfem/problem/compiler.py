"""From what a user gave (numbers, formulas, functions, dicts, matrices) to checked fields."""

import itertools
import math
import reprlib
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.callables import PointFunction
from fracfem.problem.domain import Domain, by_name
from fracfem.problem.fields import Field, PiecewiseField, TreeField
from fracfem.problem.formula import parse
from fracfem.problem.reaction import Reaction, ReactionFunction
from fracfem.problem.tree import AXES, TIME, ZERO, Node, call, number, substitute, variable

Entries = dict[tuple[int, ...], Node]  # of a scalar (with the key ()), a vector or a matrix
T = TypeVar("T")

_ON_U = (
    "Only the reaction may depend on u. Diffusion, velocity, kappa, source and boundary data may "
    "vary with position and time; a nonlinear diffusion is not supported."
)
_U_IN_SOURCE = "Only the reaction may depend on u. Move the terms with u from source to reaction."


def at_some_time(attempt: Callable[[float], T]) -> T:
    """Data may be singular at t = 0, and the end is not known yet: one good time is enough."""
    for t in (0.0, 1e-9, 1.0):
        try:
            return attempt(t)
        except InputError:
            continue
    return attempt(1e-3)


class Compiler:
    """`alpha` is what that name means in formulas, if anything."""

    def __init__(self, domain: Domain, alpha: float | None) -> None:
        self.domain, self.dim = domain, domain.dim
        self._constants = {} if alpha is None else {"alpha": alpha}
        self._refused = {
            **{
                axis: f"There is no {axis} in a {self.dim}D problem. Use {', '.join(domain.axes)}."
                for axis in AXES[self.dim :]
            },
            "u": _ON_U,
            "alpha": "A distributed order has no single alpha. Write the number that you mean.",
        }
        self._coordinates = [variable(axis) for axis in domain.axes]

    def scalar(self, given: Any, label: str, *, at_start: bool = False) -> Field:
        """A field. With `at_start`, t means 0."""

        def entries(value: Any, label: str, cells: Array) -> Entries:
            tree = self.tree(value, label)
            return {(): substitute(tree, {TIME: ZERO}) if at_start else tree}

        return self._fields(given, label, entries)[()]

    def velocity(self, given: Any) -> tuple[Field, ...]:
        fields = self._tensor(given, "velocity", 1)
        return tuple(fields[(i,)] for i in range(self.dim))

    def diffusion(self, given: Any) -> Field | tuple[tuple[Field, ...], ...]:
        fields, axes = self._tensor(given, "diffusion", 2), range(self.dim)
        return (
            fields[()] if () in fields else tuple(tuple(fields[i, j] for j in axes) for i in axes)
        )

    def reaction(self, given: Any) -> Reaction:
        if callable(given):
            function = ReactionFunction(given, self.dim)
            args = [variable("u"), *self._coordinates, *[TIME] * function.timed]
            return Reaction(call(function, *args))
        if not isinstance(given, str | Real):
            raise InputError(
                "reaction: give a formula in u, x, y, z, t, or a function of (u) or (u, x, t), "
                f"not {reprlib.repr(given)}."
            )
        return Reaction(self.tree(given, "reaction", ("u",)))

    def tree(self, given: Any, label: str, extra: tuple[str, ...] = ()) -> Node:
        if isinstance(given, str):
            names = (*self.domain.axes, "t", *extra)
            refused = self._refused | ({"u": _U_IN_SOURCE} if label.startswith("source") else {})
            return parse(given, names, label, self._constants, refused).tree
        if callable(given):
            return self._call(PointFunction(given, label, self.dim))
        if isinstance(given, bool) or not isinstance(given, Real):
            raise InputError(
                f"{label}: {reprlib.repr(given)} is not a field. Give a real number, a formula, "
                "a function of (x) or (x, t), or a dict from subdomains to these."
            )
        return number(checks.number(given, f"{label}: the value"))

    def try_out(self, field: Field) -> None:
        """Evaluate at a few points of each piece, to refuse early what cannot work."""
        if isinstance(field, PiecewiseField):
            pieces = [(p, np.flatnonzero(field.owner == i)) for i, p in enumerate(field.parts)]
        else:
            pieces = [(field, np.arange(self.domain.cells))] if isinstance(field, TreeField) else []
        for part, cells in pieces:
            if part.constant is None or not math.isfinite(part.constant):
                at_some_time(part.at(self.domain.points_in(cells)[0]))

    def _call(self, function: PointFunction) -> Node:
        return call(function, *self._coordinates, *[TIME] * function.timed)

    def _tensor(self, given: Any, label: str, rank: int) -> dict[tuple[int, ...], Field]:
        indices = list(itertools.product(range(self.dim), repeat=rank))

        def entries(value: Any, label: str, cells: Array) -> Entries:
            if isinstance(value, tuple):
                items = self._items(value, label, rank)
                return {i: self.tree(item, _entry(label, i)) for i, item in items.items()}
            if callable(value) and self._returns_tensor(value, label, cells):
                return {i: self._call(PointFunction(value, label, self.dim, i)) for i in indices}
            if rank == 1 and self.dim > 1:
                raise InputError(f"{label}: give one field per axis, {self.dim} in all.")
            return {(0,) if rank == 1 else (): self.tree(value, label)}

        if isinstance(given, tuple):  # here an entry may itself be given per subdomain
            items = self._items(given, label, rank)
            return {i: self.scalar(item, _entry(label, i)) for i, item in items.items()}
        return self._fields(given, label, entries)

    def _items(self, given: Any, label: str, rank: int) -> dict[tuple[int, ...], Any]:
        items: dict[tuple[int, ...], Any] = {(): given}
        for _ in range(rank):
            if not all(isinstance(v, tuple) and len(v) == self.dim for v in items.values()):
                wanted = (
                    f"one field per axis, {self.dim} in all"
                    if rank == 1
                    else f"one field, or a {self.dim} x {self.dim} matrix as a list of its rows"
                )
                raise InputError(f"{label}: give {wanted}, not {reprlib.repr(given)}.")
            items = {(*i, k): item for i, row in items.items() for k, item in enumerate(row)}
        return items

    def _returns_tensor(self, function: Any, label: str, cells: Array) -> bool:
        x = self.domain.points_in(np.resize(cells, max(len(cells), 5)))[0]
        wrapped = PointFunction(function, label, self.dim)
        result = at_some_time(lambda t: wrapped.raw(x.copy(), t))
        if isinstance(result, list | tuple):
            return len(result) == self.dim
        return np.shape(result)[:1] == (self.dim,) and (self.dim > 1 or np.ndim(result) in (2, 4))

    def _fields(
        self, given: Any, label: str, entries: Callable[[Any, str, Array], Entries]
    ) -> dict[tuple[int, ...], Field]:
        box = self.domain.box
        if not isinstance(given, Mapping):
            trees = entries(given, label, np.arange(self.domain.cells))
            return {i: TreeField(tree, _entry(label, i), box) for i, tree in trees.items()}
        owner, labels, pieces = self._partition(by_name(given, label), label, entries)
        indices = max(pieces, key=lambda piece: len(next(iter(piece))))
        fields: dict[tuple[int, ...], Field] = {}
        for i in indices:
            # Beside matrices, a scalar stands for that multiple of the identity.
            column = [p[i] if i in p else p[()] if i[0] == i[1] else ZERO for p in pieces]
            parts = [TreeField(t, _entry(n, i), box) for t, n in zip(column, labels, strict=True)]
            same = len(set(column)) == 1
            fields[i] = (
                TreeField(column[0], _entry(label, i), box)
                if same
                else PiecewiseField(parts, owner, _entry(label, i))
            )
        return fields

    def _partition(
        self, given: dict[str, Any], label: str, entries: Callable[[Any, str, Array], Entries]
    ) -> tuple[Array, list[str], list[Entries]]:
        owner = np.full(self.domain.cells, -1, dtype=np.int32)
        names: list[str] = []
        pieces: list[Entries] = []
        for name in sorted(given, key=lambda name: name == "*"):
            rest = name == "*"
            cells = (
                np.flatnonzero(owner < 0) if rest else self.domain.group("subdomain", name, label)
            )
            if isinstance(given[name], Mapping):
                raise InputError(f"{label}: the value for {name!r} cannot be another dict.")
            piece = entries(given[name], f"{label} on {name!r}", cells if len(cells) else owner * 0)
            taken = owner[cells]
            for other in np.unique(taken[taken >= 0]):
                if pieces[other] != piece and given[names[other]] != given[name]:
                    raise InputError(
                        f"{label}: the subdomains {names[other]!r} and {name!r} overlap and have "
                        'different values, which is ambiguous. Name one, and use "*" for the rest.'
                    )
            if (taken < 0).any():
                owner[cells[taken < 0]] = len(pieces)
                names.append(name)
                pieces.append(piece)
        if (owner < 0).any():
            groups = self.domain.groups("subdomain")
            missing = [repr(name) for name, cells in groups.items() if (owner[cells] < 0).any()]
            where = f"in {', '.join(missing)}" if missing else "outside every subdomain"
            raise InputError(
                f"{label}: no value for {np.count_nonzero(owner < 0)} cells {where}. "
                'Add the missing subdomains, or "*" for the rest.'
            )
        owner.flags.writeable = False
        return owner, [f"{label} on {name!r}" for name in names], pieces


def _entry(label: str, index: tuple[int, ...]) -> str:
    return label + "".join(f"[{i}]" for i in index)
