"""The reaction f(u, x, t) and its slope df/du, for Newton's method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.callables import real_values, run, takes_time
from fracfem.problem.derivative import derivative
from fracfem.problem.evaluation import Bound
from fracfem.problem.tree import AXES, Node


class ReactionFunction:
    """A function of (u) or (u, x, t) as an operation on u, x, y, z and t, for use in a tree."""

    def __init__(self, function: Callable[..., Any], dim: int) -> None:
        self.function, self.dim = function, dim
        self.timed = takes_time(function, "reaction", reaction=True)

    def __call__(self, u: Any, *args: Any) -> Array:
        x = np.stack(args[: self.dim])
        t = float(args[-1]) if self.timed else None
        u = np.array(np.broadcast_to(u, x.shape[1:]))  # a copy, which the function may change
        result = run(self.function, (u, x, t) if self.timed else (u,), "reaction", x, t)
        return real_values(result, "reaction", x, t)


class Reaction:
    """f as a tree in u, x, y, z and t."""

    label = "reaction"

    def __init__(self, tree: Node) -> None:
        self.tree = tree
        self.depends_on_time = "t" in tree.names
        self._slope = None if tree.op == "call" else derivative(tree, "u")

    def at(self, x: Array) -> "BoundReaction":
        points = dict(zip(AXES, np.asarray(x, dtype=float), strict=False))
        slope = None if self._slope is None else Bound(self._slope, points)
        return BoundReaction(Bound(self.tree, points), slope)


class BoundReaction:
    """The reaction at fixed points. Results have the shape of u, and may be inf or NaN."""

    def __init__(self, value: Bound, slope: Bound | None) -> None:
        self._value, self._slope = value, slope

    def value(self, u: Array, t: float) -> Array:
        return np.broadcast_to(self._value(t, u), u.shape)

    def slope(self, u: Array, t: float) -> Array:
        if self._slope is None:
            return self._difference(u, t)
        slope = np.broadcast_to(self._slope(t, u), u.shape)
        undefined = np.isnan(slope)
        # The product rule gives 0 * inf for u * sqrt(abs(u)) at 0, where the slope exists.
        return np.where(undefined, self._difference(u, t), slope) if undefined.any() else slope

    def _difference(self, u: Array, t: float) -> Array:
        with np.errstate(all="ignore"):
            size = np.abs(u)
            step = 6e-6 * np.maximum(size, 1e-2 * size.max(initial=0.0) or 1.0)
            high, low = u + step, u - step
            above, below = self.value(high, t), self.value(low, t)
            slope = (above - below) / (high - low)
            if not np.isfinite(slope).all():  # at the edge of the function's domain
                here = self.value(u, t)
                one_sided = np.where(np.isfinite(above), above - here, here - below) / step
                slope = np.where(np.isfinite(slope), slope, one_sided)
            return slope
