"""The settings of a run as plain JSON, and back."""

import math
from dataclasses import replace
from typing import Any

from fracfem.errors import InputError
from fracfem.problem.orders import Terms
from fracfem.schemes.alikhanov import Alikhanov
from fracfem.schemes.base import Scheme
from fracfem.schemes.history import History
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.schemes.registry import get_scheme, scheme_name
from fracfem.stepping.settings import Settings

_PLAIN = ("degree", "space", "solver", "projection", "nonlinear")


def describe_settings(settings: Settings) -> dict[str, Any]:
    scheme = settings.scheme
    plain = {name: getattr(settings, name) for name in _PLAIN} | {"scheme": scheme_name(scheme)}
    if isinstance(scheme, PiecewiseScheme):
        plain["tolerance"] = scheme.tolerance
    if isinstance(scheme, Alikhanov):
        plain["damped_steps"] = sorted(scheme._damped)
        plain["cut_ratio"] = scheme._cut if math.isfinite(scheme._cut) else None
    return plain


def rebuild_settings(plain: dict[str, Any]) -> Settings:
    try:
        scheme = get_scheme(plain["scheme"])
    except InputError:
        scheme = _Absent(plain["scheme"])
    if isinstance(scheme, PiecewiseScheme):
        scheme = replace(scheme, tolerance=plain["tolerance"])
    if isinstance(scheme, Alikhanov):
        scheme = replace(
            scheme, _damped=frozenset(plain["damped_steps"]), _cut=plain["cut_ratio"] or math.inf
        )
    return Settings(scheme, *(plain[name] for name in _PLAIN))


class _Absent(Scheme):
    """Stands for a user's scheme that is not registered here. The stored results still open."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _history(self, terms: Terms, width: int, end: float, *, compress: bool = False) -> History:
        raise InputError(
            f"This needs the scheme {self._name!r}. Register it under that name, then load the "
            "solution again."
        )
