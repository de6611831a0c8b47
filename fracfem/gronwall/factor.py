"""The Mittag-Leffler factor of the paper's theorem, in logarithms, and its step restriction."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.special import log_mittag_leffler


def longest_step(alpha: float, pi_a: float, Lambda: float) -> float:
    """The step restriction, (2 pi_A Gamma(2 - alpha) Lambda)^(-1/alpha)."""
    if Lambda <= 0:
        return math.inf
    with np.errstate(all="ignore"):
        return float(np.float64(2 * pi_a * math.gamma(2 - alpha) * Lambda) ** (-1 / alpha))


def log10_factor(alpha: float, times: Array, pi_a: float, rho: float, Lambda: float) -> Array:
    """The logarithm of 2 E_alpha(2 max(1, rho) pi_A Lambda t^alpha)."""
    rate = 2 * max(1.0, rho) * pi_a * Lambda if Lambda else 0.0
    if not math.isfinite(rate):
        return np.where(times > 0, math.inf, math.log10(2))
    return (log_mittag_leffler(alpha, rate * times**alpha) + math.log(2)) / math.log(10)


def log10_product(log10_factor: Array, size: Array) -> Array:
    """The logarithm of factor * size, where a size of 0 beats any factor."""
    with np.errstate(all="ignore"):
        return np.where(size == 0, -math.inf, log10_factor + np.log10(size))
