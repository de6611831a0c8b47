"""A Problem without its mesh, as plain JSON data. Stored files contain this form.

The keys are Problem's arguments. A field is a number, a string, or an object by subdomain;
vectors and matrices are lists. `alpha` is a number, a list of [order, weight], or
{"weight": formula}. A condition is {"dirichlet": g}, {"neumann": g} or {"robin": [h, g]}.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fracfem.errors import InputError, unknown
from fracfem.problem.boundary import Dirichlet, Neumann, Robin
from fracfem.problem.orders import DistributedOrder, MultiTerm
from fracfem.problem.problem import Problem

_KEYS = [item.name for item in fields(Problem) if item.init and item.name != "mesh"]


class _HasFunction(Exception):
    pass


def describe(problem: Problem) -> dict[str, Any] | None:
    """The description, or None if the problem contains a Python function."""
    given = {key: getattr(problem, key) for key in _KEYS}
    if problem.manufactured is not None:
        given["exact"] = None
    try:
        return _plain(given)
    except _HasFunction:
        return None


def _plain(value: Any) -> Any:
    match value:
        case None:
            return None
        case str():
            return str(value)
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case tuple() | list():
            return [_plain(item) for item in value]
        case MultiTerm():
            return _plain(list(value.terms.items()))
        case DistributedOrder():
            return {"weight": _plain(value.weight)}
        case Dirichlet():
            return {"dirichlet": _plain(value.g)}
        case Neumann():
            return {"neumann": _plain(value.g)}
        case Robin():
            return {"robin": _plain([value.h, value.g])}
    if callable(value):
        raise _HasFunction
    return float(value)


def rebuild(mesh: Any, description: Mapping[str, Any]) -> Problem:
    """The Problem that `describe` described."""
    if not isinstance(description, Mapping) or "alpha" not in description:
        raise InputError("The description of the problem is damaged: it has no alpha.")
    given = dict(description)
    for key in given.keys() - _KEYS:
        raise unknown("key in the description of the problem", key, _KEYS)
    match given["alpha"]:
        case {"weight": weight}:
            given["alpha"] = DistributedOrder(weight)
        case list(pairs):
            try:
                terms = dict(pairs)
            except (TypeError, ValueError):
                raise InputError("alpha: the terms must be pairs [order, weight].") from None
            given["alpha"] = MultiTerm(terms)
    if isinstance(given.get("boundary"), Mapping):
        given["boundary"] = {name: _condition(c) for name, c in given["boundary"].items()}
    return Problem(mesh, **given)


def _condition(described: Any) -> Any:
    match described:
        case {"dirichlet": g}:
            return Dirichlet(g)
        case {"neumann": g}:
            return Neumann(g)
        case {"robin": [h, g]}:
            return Robin(h, g)
    return described  # which Problem refuses
