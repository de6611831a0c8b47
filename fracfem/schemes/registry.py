"""Schemes by name, and their kernels as a matrix."""

from importlib.metadata import entry_points
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError, unknown
from fracfem.problem.orders import as_terms
from fracfem.schemes.alikhanov import Alikhanov, FastAlikhanov
from fracfem.schemes.base import Scheme
from fracfem.schemes.bdf2 import BDF2
from fracfem.schemes.grids import levels
from fracfem.schemes.l1 import L1, FastL1
from fracfem.schemes.l1_2 import L12

ENTRY_POINTS = "fracfem.schemes"

BUILT_IN: dict[str, Scheme] = {
    "l1": L1(),
    "fast-l1": FastL1(),
    "alikhanov": Alikhanov(),
    "fast-alikhanov": FastAlikhanov(),
    "bdf2": BDF2(),
    "l1-2": L12(),
}
_ALIASES = {
    f"{speed}l2-1{sigma}": f"{speed}alikhanov"
    for speed in ("", "fast-")
    for sigma in ("sigma", "-sigma", "σ", "-σ")
}
_registered: dict[str, Scheme] = {}


def register_scheme(name: str, scheme: Scheme | type[Scheme]) -> None:
    """Make a scheme known by name. A second call replaces it; built-in names are reserved."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"The name of a scheme must be text, not {name!r}.")
    if _key(name) in BUILT_IN:
        raise InputError(f"{name!r} is a built-in scheme. Choose another name.")
    _registered[_key(name)] = _instance(scheme)


def get_scheme(scheme: str | Scheme | type[Scheme]) -> Scheme:
    """The scheme of that name: built in, registered by a call, or offered by an entry point."""
    if not isinstance(scheme, str):
        return _instance(scheme)
    key, known = _key(scheme), BUILT_IN | _registered
    if key in known:
        return known[key]
    offered = {_key(point.name): point for point in entry_points(group=ENTRY_POINTS)}
    if key not in offered:
        raise unknown("scheme", scheme, [*known, *offered])
    try:
        loaded = offered[key].load()
    except Exception as error:
        raise InputError(
            f"The scheme {scheme!r} failed to load from {offered[key].value}: {error}. "
            "Mend or reinstall the package that offers it."
        ) from error
    register_scheme(key, loaded)
    return _registered[key]


def scheme_name(scheme: Scheme) -> str:
    """The name to show for a scheme: the one it is known by, or else that of its class."""
    names = [name for name, known in _registered.items() if known is scheme]
    names += [name for name, known in BUILT_IN.items() if type(known) is type(scheme)]
    return names[0] if names else getattr(scheme, "_name", type(scheme).__name__)


def kernels(scheme: str | Scheme, alpha: Any, times: Any) -> Array:
    """The lower-triangular N x N matrix with A^(n)_{n-k} at [n-1, k-1]."""
    method, terms = get_scheme(scheme), as_terms(alpha)
    t = levels(times, method, terms)
    history = method._history(terms, 0, t[-1])
    history.expect(np.diff(t))
    A = np.zeros((len(t) - 1, len(t) - 1))
    for n in range(1, len(t)):
        history.propose(t[n], t[n] - t[n - 1])
        A[n - 1, :n] = history.row()
        history.accept(np.zeros(0))
    return A


def _key(name: str) -> str:
    key = name.strip().lower().replace("_", "-").replace(" ", "-")
    return _ALIASES.get(key, key)


def _instance(scheme: Any) -> Scheme:
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        scheme = scheme()
    if not isinstance(scheme, Scheme):
        raise InputError(f"A scheme is a name or an instance of fracfem.Scheme, not {scheme!r}.")
    if type(scheme).kernel is Scheme.kernel:
        raise InputError(f"{type(scheme).__name__} must define kernel(self, alpha, times).")
    for method in ("kernel", "theta", "order", "grading_shift"):
        if not callable(getattr(scheme, method)):
            raise InputError(
                f"{type(scheme).__name__}.{method} must be a method, not a value: write "
                f"def {method}(self, ...) and return the value."
            )
    return scheme
