"""Users' Python functions, called with care: what they return is checked."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.tree import AXES


def place(x: Array, index: int = 0, t: float | None = None) -> str:
    """The point with that flat index, and the time, for a message."""
    point = [f"{name} = {axis.flat[index]:.6g}" for name, axis in zip(AXES, x, strict=False)]
    return ", ".join(point + ([] if t is None else [f"t = {t:.6g}"]))


def takes_time(function: Callable[..., Any], label: str, *, reaction: bool = False) -> bool:
    """Whether it has the long signature, (x, t) or (u, x, t), rather than (x) or (u)."""
    length, forms = (3, "(u) or (u, x, t)") if reaction else (2, "(x) or (x, t)")
    remedy = f"It must take {forms}, with the coordinates in x[0], x[1], x[2]."
    if isinstance(function, np.ufunc):
        names, required = ["x"] * function.nin, function.nin
    else:
        try:
            signature = inspect.signature(getattr(function, "pyfunc", function))
        except (TypeError, ValueError):
            signature = inspect.Signature()
        given = signature.parameters.values()
        positional = [p for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        names = [p.name for p in positional]
        required = sum(p.default is p.empty for p in positional)
    if not names:
        raise InputError(f"{label}: the function names no arguments. {remedy} Wrap it in a lambda.")
    # Called by position, f(x, y) or f(t, x) would run, and give wrong numbers.
    misplaced = (
        "y" in names[1:required]
        or "x" in names[length - 1 : required]
        or "t" in names[: length - 1]
        or "u" in names[1 if reaction else 0 : required]
    )
    if required not in (0, 1, length) or misplaced:
        on_u = " Only the reaction may depend on u." * ("u" in names and not reaction)
        raise InputError(f"{label}: the function takes ({', '.join(names)}). {remedy}{on_u}")
    return required == length or names[length - 1 : length] in (["t"], ["time"])


def run(function: Callable[..., Any], args: tuple[Any, ...], label: str, x: Array, t: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*args)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{label}: the function raised {type(error).__name__}: {error}. It was called for "
            f"all points at once, with x of shape {x.shape}, the first at {place(x, 0, t)}."
        ) from error


def real_values(result: Any, label: str, x: Array, t: float | None) -> Array:
    """`result` as floats, one for each point of x."""
    shape = x.shape[1:]
    try:
        values = np.asarray(np.ma.filled(result, np.nan) if np.ma.is_masked(result) else result)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.shape not in (shape, (1, *shape), (), (1,)):
        raise InputError(
            f"{label}: the function returned shape {values.shape} for x of shape {x.shape}, the "
            f"first point at {place(x, 0, t)}. Return a value per point, in the shape of x[0]."
        )
    if values.dtype.kind not in "fiub":
        imaginary = values.dtype.kind == "c"
        index = int(np.argmax(np.abs(values.imag))) if imaginary and values.size else 0
        what = "complex values" if imaginary else f"a {type(result).__name__} that is not numeric"
        raise InputError(
            f"{label}: the function returned {what} at {place(x, index, t)}. Return real numbers."
        )
    return np.broadcast_to(values.astype(float), (1, *shape))[0]


class PointFunction:
    """A function of (x) or (x, t) as an operation on x, y, z and t, for use in a tree.

    `entry` picks one entry of the vector or matrix that it returns.
    """

    def __init__(
        self, function: Callable[..., Any], label: str, dim: int, entry: tuple[int, ...] = ()
    ) -> None:
        self.function, self.label, self.dim, self.entry = function, label, dim, entry
        self.timed = takes_time(function, label)

    def raw(self, x: Array, t: float | None) -> Any:
        return run(self.function, (x, t) if self.timed else (x,), self.label, x, t)

    def __call__(self, *args: Any) -> Array:
        x = np.stack(np.broadcast_arrays(*args[: self.dim]))
        t = float(args[-1]) if self.timed else None
        if not x.size:
            return np.zeros(x.shape[1:])
        result = self.raw(x, t)
        for index in self.entry:
            if not (isinstance(result, list | tuple) or np.ndim(result)) or len(result) != self.dim:
                raise InputError(
                    f"{self.label}: the function must return {self.dim} entries along each axis "
                    f"at every call, and did not at {place(x, 0, t)}."
                )
            result = result[index]
        return real_values(result, self.label, x, t)
