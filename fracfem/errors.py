"""What fracfem raises, and what it warns with."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class FracfemError(Exception):
    """The base of every error that fracfem raises on purpose.

    If it stops a run, `time` is the last level reached and `solution` holds the steps done.
    """

    time: float | None = None
    solution: Any = None


class InputError(FracfemError, ValueError):
    """Bad input. The message names the cause and the remedy."""


class SolveError(FracfemError):
    """A run that could not go on."""


class FracfemWarning(UserWarning):
    """The result may not be what was wanted. The message says why."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that called into the package."""
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FracfemWarning, stacklevel=level)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f"Known: {', '.join(map(repr, names))}." if names else "There are none."
    return InputError(f"Unknown {what} {name!r}.{hint} {listing}")
