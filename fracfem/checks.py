"""Checks of single arguments, which return the value in its plain type."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from fracfem.errors import InputError, unknown


def number(value: Any, name: str) -> float:
    """A finite real number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            raise InputError(f"{name} is too large for floating point.") from None
    raise InputError(f"{name} must be a finite number, not {value!r}.")


def positive(value: Any, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be greater than 0, not {value!r}.")
    return result


def count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """A whole number; 1e3 is one."""
    result = number(value, name)
    if result != int(result) or result < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if result > most:
        raise InputError(f"{name} = {result:g} is past the limit of {most:,}. Use fewer.")
    return int(result)


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    """One of the `known` words, in any letter case."""
    words = list(known)
    word = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
    if word not in words:
        raise unknown(name, value, words)
    return word
