"""The Mittag-Leffler function E_{alpha,beta}(z), the sum of z^k / Gamma(alpha k + beta).

pymittagleffler inverts a Laplace transform, to a small absolute error. Far out, or for a
large beta, that is not a small relative error, so series and a recurrence take over there.
"""

import functools
import math
from numbers import Real
from typing import Any

import numpy as np
import pymittagleffler
from scipy import special

from fracfem.arrays import Array
from fracfem.errors import InputError

_NEAR = 0.5  # up to this |z| the power series cancels little, and 60 terms are enough
_FAR = 60.0  # past this |z|^(1/alpha) the asymptotic series leaves exp(-60)


def mittag_leffler(alpha: float, z: Any, beta: float = 1.0) -> Any:
    """E_{alpha,beta}(z) for 0 < alpha <= 2 and real z, a number or an array.

    A value too large for a double is +inf.
    """
    alpha, beta = _parameters(alpha, beta)
    if isinstance(z, float):
        return _one(alpha, beta, float(z))
    points = _real(z)
    values = _many(alpha, beta, points.ravel()).reshape(points.shape)
    return values if values.ndim else float(values)


def log_mittag_leffler(alpha: float, z: Any) -> Array:
    """The natural logarithm of E_alpha(z) for z >= 0, also where E_alpha(z) overflows."""
    alpha, _ = _parameters(alpha, 1.0)
    points = _real(z)
    if np.any(points < 0):
        raise InputError("log_mittag_leffler needs z >= 0. Use mittag_leffler for negative z.")
    with np.errstate(all="ignore"):
        root = points ** (1 / alpha)
        result = np.array(root if alpha == 1 else root - math.log(alpha))
        if alpha != 1:
            # Further out, the algebraic terms are below the rounding of exp(root) / alpha.
            rows = root < 40
            z = points[rows]
            # E(z) - 1 = z E_{alpha,1+alpha}(z) keeps the digits of a logarithm close to 0.
            if alpha < 0.05 or z.size < 100 / alpha:
                excess = _many(alpha, 1 + alpha, z)
            else:  # for many points the power series is quicker, and for z > 0 it cannot cancel
                excess = _series(alpha, 1 + alpha, z, max(z.max(), 1.0))
            result[rows] = np.log1p(z * excess)
    return result


def _parameters(alpha: Any, beta: Any) -> tuple[float, float]:
    if not (isinstance(alpha, float | Real) and 0 < float(alpha) <= 2):
        raise InputError(
            f"mittag_leffler(alpha, z) needs a number alpha in (0, 2], not {alpha!r}. "
            "The order comes first."
        )
    if not (isinstance(beta, float | Real) and -10 <= float(beta) <= 50):
        raise InputError(f"mittag_leffler needs a number beta from -10 to 50, not {beta!r}.")
    if float(beta) > 3 and float(alpha) < 1e-3:
        raise InputError("mittag_leffler needs alpha >= 0.001 if beta is above 3.")
    return float(alpha), float(beta)


def _real(z: Any) -> Array:
    points = np.asarray(z)
    if points.dtype.kind not in "fiu":
        raise InputError(f"mittag_leffler needs real numbers z, not values of type {points.dtype}.")
    return points.astype(float, copy=False)


def _one(alpha: float, beta: float, z: float) -> float:
    """One value without arrays, since a formula in t asks for one at every step."""
    if abs(z) <= _NEAR:
        return _horner(_taylor(alpha, beta), z)
    if z < 0 and alpha < 1 and z <= -_reach(alpha, beta):
        return _horner(_asymptotic(alpha, beta), 1 / z)
    if z < 0 and alpha < 0.99 and beta <= 2:
        return pymittagleffler.mittag_leffler(z, alpha, beta).real
    return float(_many(alpha, beta, np.array([z]))[0])


def _many(alpha: float, beta: float, z: Array) -> Array:
    with np.errstate(all="ignore"):
        if alpha == 1 and beta == 1:
            return np.exp(z)
        result = np.full(z.shape, np.nan)
        size = np.abs(z)
        near, far = size <= _NEAR, size >= _reach(alpha, beta)
        between = ~(near | far | np.isnan(z))
        if near.any():
            result[near] = _horner(_taylor(alpha, beta), z[near])
        if far.any():
            result[far] = _horner(_asymptotic(alpha, beta), 1 / z[far]) + _poles(
                alpha, beta, z[far]
            )
        if between.any():
            result[between] = _between(alpha, beta, z[between])
        return result


def _between(alpha: float, beta: float, z: Array) -> Array:
    if beta > 3:
        return _large_beta(alpha, beta, z)
    values = pymittagleffler.mittag_leffler(z, alpha, beta).real
    return np.where(np.isnan(values) & (z > 0), np.inf, values)


def _large_beta(alpha: float, beta: float, z: Array) -> Array:
    """The power series while its terms fall from the start, and past that a stable recurrence."""
    radius = beta**alpha
    result, inner = np.empty(z.shape), np.abs(z) <= radius
    result[inner] = _series(alpha, beta, z[inner], radius)
    steps, outer = math.ceil((beta - 2.5) / alpha), z[~inner]
    values = _between(alpha, beta - steps * alpha, outer)
    for first in special.rgamma(beta - alpha * np.arange(steps, 0, -1)):
        values = (values - first) / outer
    result[~inner] = values
    return result


def _series(alpha: float, beta: float, z: Array, radius: float) -> Array:
    """The power series in z / radius, so that no coefficient underflows."""
    k = np.arange(int((40 + 2.5 * radius ** (1 / alpha)) / alpha))
    scaled = np.exp(k * math.log(radius) - special.gammaln(alpha * k + beta))
    return _horner(_trimmed(scaled, 1.0), z / radius)


def _poles(alpha: float, beta: float, z: Array) -> Array:
    """The exponential part of the expansion for large |z|."""
    log_root = np.log(np.abs(z)) / alpha
    root = np.abs(z) ** (1 / alpha)
    growing = np.exp(root + (1 - beta) * log_root - math.log(alpha))
    growing[np.isinf(root)] = np.inf
    waves = np.zeros(z.shape)
    if alpha >= 1:
        angle = math.pi / alpha
        decay = 0.0 if alpha == 2 else root * math.cos(angle)
        phase = (0.0 if alpha == 1 else root * math.sin(angle)) + (1 - beta) * angle
        size = np.exp(decay + (1 - beta) * log_root) * (1 if alpha == 1 else 2 / alpha)
        waves = np.where(size > 0, size * np.cos(phase), 0.0)
    return np.where(z > 0, growing, waves)


@functools.lru_cache(maxsize=1024)
def _reach(alpha: float, beta: float) -> float:
    """The |z| from which the asymptotic series is good to rounding."""
    return max((_FAR + 2 * abs(beta)) ** alpha, 2.0)


@functools.lru_cache(maxsize=1024)
def _taylor(alpha: float, beta: float) -> tuple[float, ...]:
    return _trimmed(special.rgamma(alpha * np.arange(80) + beta), _NEAR)


@functools.lru_cache(maxsize=1024)
def _asymptotic(alpha: float, beta: float) -> tuple[float, ...]:
    """Coefficients of the series in 1/z, up to its smallest term."""
    k = np.arange(min(400, int((_FAR + abs(beta)) / alpha)) + 1)
    # 1/Gamma is close to a zero if alpha is close to 1, so reflect with the exact distance.
    whole = round(beta) - round(alpha) * k
    part = (beta - round(beta)) - (alpha - round(alpha)) * k
    argument = whole + part
    sine = (-1.0) ** (whole + np.round(part)) * np.sin(np.pi * (part - np.round(part)))
    reflected = sine * special.gamma(np.maximum(1 - argument, 0.5)) / np.pi
    coefficients = -np.where(argument < 0.5, reflected, special.rgamma(argument))
    coefficients[0] = 0.0
    return _trimmed(coefficients, 1 / _reach(alpha, beta))


def _trimmed(coefficients: Array, radius: float) -> tuple[float, ...]:
    """The coefficients that matter within `radius`, highest first."""
    sizes = np.abs(coefficients) * radius ** np.arange(len(coefficients))
    last = np.flatnonzero(sizes >= 1e-18 * sizes.max())[-1]
    return tuple(coefficients[last::-1].tolist())


def _horner(coefficients: tuple[float, ...], z: Any) -> Any:
    total = 0.0
    for coefficient in coefficients:
        total = total * z + coefficient
    return total
