"""The operations of the formula language, on arrays and on single floats."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """`on_float` is a shortcut: where it raises, `on_array` gives the inf or NaN."""

    on_array: Callable[..., Any]
    on_float: Callable[..., Any]
    arity: int = 1


def _special(name: str, arity: int = 1) -> Operation:
    """A function of scipy.special, which is loaded only if a formula needs it."""
    loaded: list[Callable[..., Any]] = []

    def on_array(*values: Any) -> Any:
        if not loaded:
            from scipy import special

            loaded.append(getattr(special, name))
        return loaded[0](*values)

    return Operation(on_array, lambda *values: float(on_array(*values)), arity)


def _truth(test: Callable[..., Any], shortcut: Callable[..., Any], arity: int = 2) -> Operation:
    # Truth is 1.0 or 0.0, since NumPy's booleans add up as True + True = True.
    return Operation(
        lambda *values: test(*values).astype(float), lambda *v: float(shortcut(*v)), arity
    )


def _mittag_leffler(alpha: float, z: Any, beta: float) -> Any:
    import fracfem.special

    return fracfem.special.mittag_leffler(alpha, z, beta)


def _without_shortcut(function: Callable[..., Any], arity: int = 1) -> Operation:
    """For functions that raise no floating-point warnings."""
    return Operation(function, lambda *values: float(function(*values)), arity)


OPERATORS = {
    "+": Operation(np.add, operator.add, 2),
    "-": Operation(np.subtract, operator.sub, 2),
    "*": Operation(np.multiply, operator.mul, 2),
    "/": Operation(np.divide, operator.truediv, 2),
    "^": Operation(np.power, math.pow, 2),
    "negative": Operation(np.negative, operator.neg),
    "<": _truth(np.less, operator.lt),
    "<=": _truth(np.less_equal, operator.le),
    ">": _truth(np.greater, operator.gt),
    ">=": _truth(np.greater_equal, operator.ge),
    "==": _truth(np.equal, operator.eq),
    "!=": _truth(np.not_equal, operator.ne),
    "and": _truth(np.logical_and, lambda a, b: a != 0 and b != 0),
    "or": _truth(np.logical_or, lambda a, b: a != 0 or b != 0),
    "not": _truth(np.logical_not, operator.not_, 1),
    "polygamma": _special("polygamma", 2),
}

_ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh sqrt"
_EXPONENTIAL = "exp expm1 log log1p log2 log10"

FUNCTIONS = {
    **{
        name: Operation(getattr(np, name), getattr(math, name))
        for name in f"{_ELEMENTARY} {_EXPONENTIAL}".split()
    },
    "cbrt": _without_shortcut(np.cbrt),
    "abs": Operation(np.abs, abs),
    "sign": _without_shortcut(np.sign),
    "floor": Operation(np.floor, lambda a: float(math.floor(a))),
    "ceil": Operation(np.ceil, lambda a: float(math.ceil(a))),
    "mod": Operation(np.mod, operator.mod, 2),
    "min": _without_shortcut(np.minimum, 2),
    "max": _without_shortcut(np.maximum, 2),
    "atan2": Operation(np.atan2, math.atan2, 2),
    "hypot": Operation(np.hypot, math.hypot, 2),
    "heaviside": _without_shortcut(np.heaviside, 2),
    "where": Operation(lambda c, a, b: np.where(c != 0, a, b), lambda c, a, b: a if c else b, 3),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "erfcx": _special("erfcx"),
    "gamma": _special("gamma"),
    "lgamma": _special("gammaln"),
    "besselj": _special("jv", 2),
    "bessely": _special("yv", 2),
    "besseli": _special("iv", 2),
    "besselk": _special("kv", 2),
    "mittag_leffler": Operation(_mittag_leffler, _mittag_leffler, 3),
}

OPERATIONS = OPERATORS | FUNCTIONS

COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
TRUTHS = COMPARISONS | {"and", "or", "not"}
STEPS = TRUTHS | {"sign", "floor", "ceil", "heaviside"}  # constant between their jumps
JUMPS = STEPS | {"where", "mod", "atan2"}

ALIASES = {
    **{
        f"arc{name[1:]}": name
        for name in ["asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"]
    },
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    "step": "heaviside",
    "gammaln": "lgamma",
    "jv": "besselj",
}
