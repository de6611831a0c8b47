"""The order of the derivative in time: one Caputo term, several, or a distribution of them."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gamma

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.gauss import gauss_rule
from fracfem.problem.formula import parse
from fracfem.problem.frozen import FrozenDict

# This many Gauss nodes in the order integrate t^-a to rounding for t down to 1e-20.
_NODES = 24


@dataclass(frozen=True)
class Terms:
    """The operator sum of weight * D^order, as (order, weight) pairs."""

    pairs: tuple[tuple[float, float], ...]

    @cached_property
    def orders(self) -> Array:
        return np.array([order for order, _ in self.pairs])

    @cached_property
    def weights(self) -> Array:
        return np.array([weight for _, weight in self.pairs])

    @cached_property
    def leading(self) -> float:
        """The largest order, which sets the behaviour as t goes to 0."""
        return max(order for order, _ in self.pairs)

    @cached_property
    def _rates(self) -> Array:
        return self.weights * gamma(1 + self.orders)

    def rate(self, t: float) -> float:
        """About the constant source that raises u from 0 to 1 in the time t; exact for one term."""
        return float(self._rates @ t**-self.orders)


@dataclass(frozen=True)
class MultiTerm:
    """The sum of weight * D^order over `{order: weight}`, with positive weights."""

    terms: Mapping[float, float]

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping) or not self.terms:
            raise InputError(
                "MultiTerm takes {order: weight}, such as {0.8: 1.0, 0.3: 2.0}, "
                f"not {self.terms!r}."
            )
        terms = {
            _order(order): checks.positive(weight, f"The weight of the order {order}")
            for order, weight in self.terms.items()
        }
        object.__setattr__(self, "terms", FrozenDict(terms))

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))


@dataclass(frozen=True)
class DistributedOrder:
    """The integral of weight(a) * D^a over 0 < a < 1.

    The weight is a formula in `a`, a callable or a number. It may jump, but not be negative.
    """

    weight: str | float | Callable[[Any], Any]
    _terms: Terms = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        points, masses = _measure(self._density)
        if masses.sum() <= 0:
            raise InputError("The weight of a distributed order is 0 everywhere on (0, 1).")
        orders, weights = gauss_rule(points[masses > 0], masses[masses > 0], _NODES)
        pairs = zip(orders.tolist(), weights.tolist(), strict=True)
        object.__setattr__(self, "_terms", Terms(tuple(pair for pair in pairs if pair[1] > 0)))

    def _density(self, a: Array) -> Array:
        weight = self.weight
        if isinstance(weight, str):
            values = parse(weight, variables=("a",), label="weight")(a=a)
        elif callable(weight):
            try:
                values = np.vectorize(weight, otypes=[float])(a)
            except Exception as error:
                raise InputError(f"The weight must map an order to a number: {error}") from error
        else:
            values = np.array(checks.number(weight, "The weight of a distributed order"))
        values = np.broadcast_to(values, a.shape)
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise InputError(
                f"The weight of a distributed order is {values[bad][0]:g} at a = {a[bad][0]:.6g}. "
                "It must be finite and not negative on (0, 1)."
            )
        return values


def as_terms(alpha: Any) -> Terms:
    """Any accepted `alpha` as a sum of terms. A distributed order becomes its Gauss rule."""
    if isinstance(alpha, Terms):
        return alpha
    if isinstance(alpha, DistributedOrder):
        return alpha._terms
    if isinstance(alpha, MultiTerm):
        return Terms(tuple(sorted(alpha.terms.items())))
    return Terms(((_order(alpha), 1.0),))


def _order(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"alpha must be a number in (0, 1], a MultiTerm or a DistributedOrder, not {value!r}."
        )
    if not 0 < value <= 1:  # type: ignore[operator]
        raise InputError(
            f"An order alpha of {value} is not supported. fracfem solves subdiffusion, "
            "0 < alpha < 1, and the heat equation, alpha = 1, but not wave-like equations."
        )
    return float(value)


def _measure(density: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Point masses for density(a) da, from Gauss panels that are halved where it jumps."""
    legendre = np.polynomial.legendre
    gauss = legendre.leggauss(10)
    # Lobatto's rule checks Gauss's: it has the ends, so no jump can hide beside them.
    polynomial = legendre.Legendre.basis(10)
    ends = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    lobatto = ends, 2 / (110 * polynomial(ends) ** 2)

    def panels(left: Array, width: float, rule: tuple[Array, Array]) -> tuple[Array, Array]:
        points = np.clip(left[:, None] + width * (rule[0] + 1) / 2, 1e-16, 1 - 1e-16)
        return points, density(points) * rule[1] * width / 2

    left, width = np.arange(64) / 64, 1 / 64
    done: list[tuple[Array, Array]] = []
    total = panels(left, width, gauss)[1].sum()
    while len(left):
        points, masses = panels(left, width, gauss)
        difference = panels(left, width, lobatto)[1].sum(axis=1) - masses.sum(axis=1)
        rough = np.abs(difference) > 1e-15 * total
        if width < 1e-13 or len(left) > 2000:
            rough[:] = False
        done.append((points[~rough].ravel(), masses[~rough].ravel()))
        width /= 2
        left = np.concatenate([left[rough], left[rough] + width])
    return np.concatenate([p for p, _ in done]), np.concatenate([m for _, m in done])
