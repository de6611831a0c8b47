"""The two discrete fractional Grönwall theorems of section 3, for any sequences."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gamma

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.gronwall import factor, reasons
from fracfem.gronwall.inspection import inspect
from fracfem.gronwall.march import Majorants
from fracfem.gronwall.matrices import floats, resolve


@dataclass(frozen=True, eq=False)
class Conclusion:
    """Bounds on v^n for n = 0..N, as logarithms. They are bounds only if the theorem `applies`.

    Attributes:
        log10_bound: with the sum of P^(k)_{k-j} g^j.
        log10_simple: with pi_A Gamma(1 - alpha) max t_j^alpha g^j in its place.
        longest_step: the step restriction.
    """

    times: Array
    log10_bound: Array
    log10_simple: Array
    Lambda: float
    pi_a: float
    rho: float
    longest_step: float
    reasons: tuple[str, ...]

    @property
    def applies(self) -> bool:
        return not self.reasons


def inequality(
    scheme: Any,
    alpha: Any,
    times: Any,
    *,
    v0: float,
    g: Any = 0.0,
    lambdas: Any = (),
    form: str = "quadratic",
    pi_a: str = "proven",
) -> Conclusion:
    """What the theorems conclude of every sequence v >= 0 that starts at `v0` and obeys

        "quadratic":  D(v^2) <= sum of lambda_(n-k) (v^(k-theta))^2 + v^(n-theta) g^n
        "linear":     D v    <= sum of lambda_(n-k) v^(k-theta) + g^n

    for some theta in [0, 1). `g` is g^1..g^N or one number, and `lambdas` is lambda_0, lambda_1,
    ..., followed by zeros. Lambda is the sum of the positive ones. If there are none, the form
    for Lambda <= 0 is used, which has no Mittag-Leffler factor and no step restriction.
    The first three arguments are as for `assumptions`, and `pi_a` as for `stability`.
    """
    method, terms, t = resolve(scheme, alpha, times)
    form = checks.choice(form, "form", ("quadratic", "linear"))
    pi_a = checks.choice(pi_a, "pi_a", ("proven", "measured"))
    tau, sources, rates = np.diff(t), _sequence(g, "g"), _sequence(lambdas, "lambdas")
    if len(sources) not in (1, len(tau)):
        raise InputError(f"g has {len(sources)} entries. Give one for each of {len(tau)} steps.")
    if checks.number(v0, "v0") < 0 or (sources < 0).any():
        raise InputError("The theorems need v0 >= 0 and g >= 0. Give their sizes.")
    sources = np.broadcast_to(sources, tau.shape)
    Lambda = float(np.maximum(rates[: len(tau)], 0).sum())

    sums = Majorants(0.0, sources, np.zeros(len(tau)))
    found = inspect(method, terms, t, tau, 2, sums)
    constant, proven = found._constant(pi_a)
    z = np.array(sums.z) if form == "linear" and not Lambda else np.maximum.accumulate(sums.z)
    peak = np.maximum.accumulate(np.append(0.0, t[1:] ** found.alpha * sources))
    simple = np.multiply(constant * gamma(1 - found.alpha), peak, out=0 * peak, where=peak > 0)
    front = factor.log10_factor(found.alpha, t, constant, found.rho, Lambda)
    if not Lambda:
        front -= math.log10(2)
    return Conclusion(
        times=t,
        log10_bound=factor.log10_product(front, v0 + z),
        log10_simple=factor.log10_product(front, v0 + simple),
        Lambda=Lambda,
        pi_a=constant,
        rho=found.rho,
        longest_step=factor.longest_step(found.alpha, constant, Lambda),
        reasons=(
            *reasons.of_kernels(found, offset=False),
            *reasons.of_paper(found, tau, constant, Lambda, proven),
        ),
    )


def _sequence(values: Any, name: str) -> Array:
    sequence = np.atleast_1d(floats(values))
    if sequence.ndim != 1 or not np.isfinite(sequence).all():
        raise InputError(f"{name} must be a finite number or a list of them, not {values!r}.")
    return sequence
