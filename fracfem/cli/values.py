"""TOML's values as the arguments of Problem and solve."""

import reprlib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from fracfem import checks
from fracfem.errors import InputError, unknown
from fracfem.problem.boundary import Condition, Dirichlet, Neumann, Robin
from fracfem.problem.formula import parse
from fracfem.problem.orders import DistributedOrder, MultiTerm, as_terms
from fracfem.space.geometry import groups_of

_CONDITIONS = "Write { dirichlet = g } for the value, { neumann = g } or { robin = [h, g] }."


def number(value: Any, key: str) -> float:
    """A number, also in quotes, or a constant formula such as "2*pi"."""
    if isinstance(value, str):
        return parse(value, (), key).tree.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{key}: give one number, not {reprlib.repr(value)}.")
    return checks.number(value, key)


def count(value: Any, key: str, least: int = 1) -> int:
    exact = number(value, key)
    return checks.count(int(exact) if exact.is_integer() else exact, key, least)


def grading(value: Any, key: str) -> float | None:
    """None for "auto"."""
    automatic = isinstance(value, str) and value.strip().lower() == "auto"
    return None if automatic else number(value, key)


def numbers(value: Any, key: str) -> list[float]:
    """A list, of which a single number is the shortest form."""
    return [number(item, key) for item in (value if isinstance(value, list) else [value])]


def rows(value: Any, key: str, width: int, example: str) -> list[list[float]]:
    """A table of numbers. One row, or one column, may go without its own brackets."""
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        value = [[item] for item in value] if width == 1 or not value else [value]
    if not isinstance(value, list) or any(
        not isinstance(row, list) or len(row) != width for row in value
    ):
        raise InputError(f"{key}: give {example}, not {reprlib.repr(value)}.")
    return [numbers(row, key) for row in value]


def order(value: Any) -> float | MultiTerm | DistributedOrder:
    if isinstance(value, dict):
        if [key.strip().lower() for key in value] != ["weight"]:
            raise InputError(
                'alpha: write a distributed order as { weight = "2*a" }, and several terms as '
                "pairs [order, weight], such as [[0.3, 1.0], [0.7, 2.0]]."
            )
        return DistributedOrder(*value.values())
    if not isinstance(value, list):
        return as_terms(number(value, "alpha")).leading
    form = "pairs [order, weight], such as [[0.3, 1.0], [0.7, 2.0]]"
    if not value or not all(isinstance(item, list) for item in value):
        raise InputError(f"alpha: give one number, or {form}.")
    terms = {row[0]: row[1] for row in rows(value, "alpha", 2, form)}
    if len(terms) < len(value):
        raise InputError("alpha: an order is given twice. Keep one, with the sum of the weights.")
    return MultiTerm(terms)


def field(value: Any, key: str, subdomains: Iterable[str]) -> Any:
    if isinstance(value, dict):
        named = _by_group(value, key, subdomains)
        return {name: field(item, key, subdomains) for name, item in named.items()}
    if isinstance(value, list):
        return [field(item, key, subdomains) for item in value]
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{key}: {value} is not a field. Give a number, or a formula in quotes.")
    return value


def conditions(value: Any, mesh: Any) -> dict[str, Condition]:
    if not isinstance(value, dict):
        raise InputError(f"boundary: give a condition for each name. {_CONDITIONS}")
    boundaries, subdomains = groups_of(mesh)
    return {
        name: _condition(given, f"boundary {name!r}", subdomains)
        for name, given in _by_group(value, "boundary", boundaries).items()
    }


def _condition(given: Any, label: str, subdomains: Iterable[str]) -> Condition:
    if not isinstance(given, dict) or len(given) != 1:
        raise InputError(f"{label}: {reprlib.repr(given)} is not one condition. {_CONDITIONS}")
    ((typed, data),) = given.items()
    kind = typed.strip().lower()
    if kind in ("dirichlet", "neumann"):
        return (Dirichlet if kind == "dirichlet" else Neumann)(field(data, label, subdomains))
    if kind != "robin":
        raise InputError(
            f"{label}: {unknown('condition', typed, ('dirichlet', 'neumann', 'robin'))}"
        )
    if isinstance(data, dict) and sorted(map(str.lower, data)) == ["g", "h"]:
        data = [data[key] for key in sorted(data, key=str.lower, reverse=True)]
    if not isinstance(data, list) or len(data) != 2:
        raise InputError(f"{label}: write robin = [h, g], for diffusion du/dn + h u = g.")
    return Robin(*field(data, label, subdomains))


def _by_group(table: Mapping[str, Any], key: str, groups: Iterable[str]) -> dict[str, Any]:
    """The table under the mesh's own spelling of each name, where only one can be meant."""
    spellings: dict[str, list[str]] = {}
    for group in groups:
        spellings.setdefault(_folded(group), []).append(group)
    result = {}
    for typed, value in table.items():
        alike = spellings.get(_folded(typed), [])
        name = alike[0] if len(alike) == 1 else typed
        if name in result:
            raise InputError(f"{key}: {name!r} is given twice. Keep one.")
        result[name] = value
    return result


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
