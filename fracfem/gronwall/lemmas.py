"""The lemmas of the paper, each as the two sides of its inequality.

`scheme`, `alpha` and `times` are as for `assumptions`. pi_A and rho are the least ones for this
kernel on this grid, which is the hardest test. Every function forms the N x N kernels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import rgamma

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.gronwall import reasons
from fracfem.gronwall.hypotheses import Assumptions
from fracfem.gronwall.inspection import inspect
from fracfem.gronwall.matrices import complementary, floats, kernel_matrix, resolve
from fracfem.schemes.registry import kernels
from fracfem.special import log_mittag_leffler

__all__ = [
    "concave_sum",
    "energy",
    "energy_at_new_level",
    "energy_at_old_level",
    "identity",
    "kernel_size",
    "kernel_sum",
    "mittag_leffler_sum",
    "monotone_sum",
]

_ROUNDING = 1e-9
_Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Sides:
    """The claim `left <= right`, for n = 1..N. `reasons` names the hypotheses that fail."""

    left: Array
    right: Array
    reasons: tuple[str, ...]
    _scale: Array | float = 0.0  # of terms that cancel

    @property
    def holds(self) -> bool | None:
        """Whether the claim is true, to rounding. None if the lemma does not apply."""
        slack = _ROUNDING * (np.abs(self.right) + self._scale)
        return None if self.reasons else bool((self.left <= self.right + slack).all())


def identity(A: Any) -> Array:
    """The sums over j = m..n of P^(n)_{n-j} A^(j)_{j-m}, at [n-1, m-1]. Each should be 1."""
    return complementary(A) @ kernel_matrix(A)


def kernel_size(scheme: Any, alpha: Any, times: Any) -> Sides:
    """P^(n)_{n-j} <= pi_A Gamma(2 - alpha) tau_j^alpha, as matrices. The paper prints tau_n."""
    A, found, faults = _setting(scheme, alpha, times)
    ceiling = found.pi_a * math.gamma(2 - found.alpha) * np.diff(found.times) ** found.alpha
    return Sides(complementary(A), np.tril(np.broadcast_to(ceiling, A.shape)), faults)


def kernel_sum(scheme: Any, alpha: Any, times: Any) -> Sides:
    """The sum over j <= n of P^(n)_{n-j} omega_(1-alpha)(t_j) is at most pi_A."""
    A, found, faults = _setting(scheme, alpha, times)
    omega = found.times[1:] ** -found.alpha * rgamma(1 - found.alpha)
    return Sides(complementary(A) @ omega, np.full(len(A), found.pi_a), faults)


def concave_sum(scheme: Any, alpha: Any, times: Any, v: _Function, caputo: _Function) -> Sides:
    """The sum over j <= n of P^(n)_{n-j} D^alpha v(t_j) is at most pi_A (v(t_n) - v(0)).

    v must rise and be concave, which is checked at the levels. `caputo` gives D^alpha v.
    """
    A, found, faults = _setting(scheme, alpha, times)
    rise, derivative, rises, concave, _ = _shape(found.times, v, caputo)
    if not (rises and concave):
        faults += (
            "v' must be non-negative and decreasing. For an increasing v', use monotone_sum.",
        )
    return Sides(complementary(A) @ derivative, found.pi_a * rise, faults)


def monotone_sum(scheme: Any, alpha: Any, times: Any, v: _Function, caputo: _Function) -> Sides:
    """The same sum over j < n is at most max(1, rho) pi_A (v(t_n) - v(0)), also for convex v."""
    A, found, faults = _setting(scheme, alpha, times)
    rise, derivative, rises, concave, convex = _shape(found.times, v, caputo)
    if not (rises and (concave or convex)):
        faults += ("v' must be non-negative and monotone. Split v into parts that are.",)
    left = np.tril(complementary(A), -1) @ derivative
    return Sides(left, max(1.0, found.rho) * found.pi_a * rise, faults)


def mittag_leffler_sum(scheme: Any, alpha: Any, times: Any, mu: float) -> Sides:
    """The sum over j < n of P^(n)_{n-j} E_j is at most max(1, rho) pi_A (E_n - 1) / mu.

    E_j is E_alpha(mu t_j^alpha). Both sides come divided by E_n, which may overflow.
    """
    mu = checks.positive(mu, "mu")
    A, found, faults = _setting(scheme, alpha, times)
    logs = log_mittag_leffler(found.alpha, mu * found.times[1:] ** found.alpha)
    left = (np.tril(complementary(A), -1) * np.exp(np.tril(logs - logs[:, None]))).sum(axis=1)
    return Sides(left, -max(1.0, found.rho) * found.pi_a * np.expm1(-logs) / mu, faults)


def energy_at_new_level(scheme: Any, alpha: Any, times: Any, v: Any) -> Sides:
    """D|v|^2 + |Dv|^2 / A_0 <= 2 <Dv, v^n>, for v with a number or a row for each level."""
    e = _energies(scheme, alpha, times, v)
    return Sides(e.of_square + e.square / e.found._A0, e.new, e.faults, e.scale)


def energy_at_old_level(scheme: Any, alpha: Any, times: Any, v: Any) -> Sides:
    """D|v|^2 - |Dv|^2 / (A_0 - A_1) <= 2 <Dv, v^(n-1)>."""
    e = _energies(scheme, alpha, times, v)
    return Sides(e.of_square - e.square / (e.found._A0 - e.found._A1), e.old, e.faults, e.scale)


def energy(scheme: Any, alpha: Any, times: Any, v: Any, theta: float | None = None) -> Sides:
    """D|v|^2 <= 2 <Dv, v^(n-theta)> - d_n (theta^(n) - theta) |Dv|^2.

    `theta` is the scheme's own offset unless given.
    """
    e = _energies(scheme, alpha, times, v)
    if theta is not None and not 0 <= checks.number(theta, "theta") < 1:
        raise InputError(f"theta must lie in [0, 1), not {theta!r}.")
    offset = e.found.theta if theta is None else theta
    gain = e.found.d_n * (e.found.theta_n - offset) * e.square
    return Sides(e.of_square, offset * e.old + (1 - offset) * e.new - gain, e.faults, e.scale)


def _setting(scheme: Any, alpha: Any, times: Any) -> tuple[Array, Assumptions, tuple[str, ...]]:
    method, terms, t = resolve(scheme, alpha, times)
    found = inspect(method, terms, t, np.diff(t))
    faults = reasons.of_kernels(found, offset=False)
    faults += reasons.of_paper(found, np.diff(t), found.pi_a, 0.0, proven=False)
    return kernels(method, terms, t), found, tuple(faults)


def _shape(t: Array, v: _Function, caputo: _Function) -> tuple[Array, Array, bool, bool, bool]:
    """v(t_n) - v(0) and D^alpha v(t_n); and whether v rises, is concave and is convex."""
    if not (callable(v) and callable(caputo)):
        raise InputError("v and caputo must be functions that take an array of times.")
    values, tau = np.broadcast_to(v(t), t.shape), np.diff(t)
    slopes, noise = np.diff(values) / tau, _ROUNDING * np.abs(values[1:]) / tau
    bends, blur = np.diff(slopes), noise[1:] + noise[:-1]
    flags = (slopes >= -noise).all(), (bends <= blur).all(), (bends >= -blur).all()
    derivative = np.broadcast_to(caputo(t[1:]), tau.shape)
    return values[1:] - values[0], derivative, bool(flags[0]), bool(flags[1]), bool(flags[2])


class _Energies(NamedTuple):
    of_square: Array  # D|v|^2
    square: Array  # |Dv|^2
    new: Array  # 2 <Dv, v^n>
    old: Array  # 2 <Dv, v^(n-1)>
    scale: Array
    found: Assumptions
    faults: tuple[str, ...]


def _energies(scheme: Any, alpha: Any, times: Any, v: Any) -> _Energies:
    A, found, faults = _setting(scheme, alpha, times)
    rows = floats(v)
    if rows.ndim not in (1, 2) or len(rows) != len(A) + 1 or not np.isfinite(rows).all():
        raise InputError(f"v must have a finite number or row for each of {len(A) + 1} levels.")
    rows = rows.reshape(len(rows), -1)
    Dv, squares = A @ np.diff(rows, axis=0), (rows**2).sum(axis=1)
    new, old = (2 * (Dv * level).sum(axis=1) for level in (rows[1:], rows[:-1]))
    scale = np.abs(A) @ (squares[1:] + squares[:-1])
    return _Energies(A @ np.diff(squares), (Dv**2).sum(axis=1), new, old, scale, found, faults)
