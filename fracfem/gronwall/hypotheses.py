"""What was found of the paper's assumptions, for one kernel on one grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.text import Report

#: Allowed in A1 and in theta <= theta^(n), where the two sides may be equal but for rounding.
ROUNDING = 1e-11


class Place(NamedTuple):
    """The entry A^(n)_{n-k}."""

    n: int
    k: int


@dataclass(frozen=True, eq=False, repr=False)
class Assumptions(Report):
    """A1, A2, A3 and theta <= theta^(n). Arrays run over the steps n = 1..N.

    Attributes:
        alpha: the order against which A2 is taken. Of several, the largest below 1.
        a1_failure, a2_failure: the first entry that breaks the assumption, or None. A2 is broken
            by an entry that is not positive, since no pi_A will then do.
        pi_a, pi_a_place: the least constant of A2, and the entry that needs it.
        theta: the offset of each step.
    """

    scheme: str
    alpha: float
    times: Array
    theta: Array
    a1_failure: Place | None
    a2_failure: Place | None
    pi_a: float
    pi_a_place: Place
    _ratios: Array  # tau_k / tau_(k+1) for k = 1..N-1
    _A0: Array  # the newest entry of each row
    _A1: Array  # the one before it, with A^(1)_1 = 0
    _monotone_failure: Place | None  # as a1_failure, but entries may be 0, as at alpha = 1
    _proven_pi_a: float | None  # the scheme's own constant
    _max_rho: float | None  # the step ratio up to which that holds
    _breaks: tuple[float, ...] = ()
    _adaptive: bool = False  # if so, the user has no say in the ratios

    @property
    def a1(self) -> bool:
        """Whether the kernels are positive and monotone."""
        return self.a1_failure is None

    @property
    def a2(self) -> bool:
        """Whether some finite pi_A bounds the kernels from below."""
        return self.a2_failure is None

    @property
    def rho(self) -> float:
        """The least constant of A3. A single step counts as uniform."""
        return float(self._ratios.max()) if len(self._ratios) else 1.0

    @property
    def a3_failure(self) -> int | None:
        """The first k at which tau_k / tau_(k+1) is above the scheme's `max_rho`."""
        return None if self._max_rho is None else _first(self._ratios > self._max_rho * (1 + 1e-9))

    @property
    def a3(self) -> bool:
        return self.a3_failure is None

    @property
    def theta_n(self) -> Array:
        """theta^(n), the largest offset for which the energy lemma has the right sign."""
        with np.errstate(all="ignore"):
            return (self._A0 - self._A1) / (2 * self._A0 - self._A1)

    @property
    def d_n(self) -> Array:
        with np.errstate(all="ignore"):
            return 1 / self._A0 + 1 / (self._A0 - self._A1)

    @property
    def offset_ok(self) -> Array:
        """Whether theta <= theta^(n), step by step."""
        return (1 - self.theta) * (self._A0 - self._A1) >= (self.theta - ROUNDING) * self._A0

    @property
    def offset_failure(self) -> int | None:
        """The first step n with theta > theta^(n)."""
        return _first(~self.offset_ok)

    def _constant(self, choice: str) -> tuple[float, bool]:
        """The "proven" pi_A if it is chosen and there is one, else the measured; and which."""
        if choice == "proven" and self._proven_pi_a is not None:
            return self._proven_pi_a, True
        return self.pi_a, False

    def _at(self, n: int) -> str:
        return f"step n = {n} (t = {self.times[n]:.4g})"

    def _a1_fault(self, place: Place) -> str:
        n, k = place
        return (
            f"at {self._at(n)}, where A^({n})_{n - k} is not positive or is above the entry "
            "before it"
        )

    def _offset_fault(self, n: int) -> str:
        theta, limit = self.theta[n - 1], self.theta_n[n - 1]
        return f"at {self._at(n)}, where theta = {theta:.6g} and theta^(n) = {limit:.6g}"

    def _a3_fault(self, k: int) -> str:
        if self.times[k] in self._breaks:
            return f"at t = {self.times[k]:.4g}, where the steps restart at a break"
        return f"at {self._at(k)}, which is {self._ratios[k - 1]:.4g} times as long as the next"

    def _title(self) -> str:
        return f"Assumptions for {self.scheme!r}, alpha = {self.alpha:g}, {len(self.theta)} steps"

    def _lines(self) -> list[tuple[str, str]]:
        a1 = "holds: the kernels are positive and monotone"
        if self.a1_failure:
            a1 = f"fails first {self._a1_fault(self.a1_failure)}"
        a2 = f"holds with pi_A = {self.pi_a:.6g}"
        if self._proven_pi_a is not None and self.a3:
            a2 += f" (the scheme states {self._proven_pi_a:.6g})"
        if self.a2_failure:
            n, k = self.a2_failure
            a2 = f"fails first at {self._at(n)}, where A^({n})_{n - k} is not positive"
        a3 = f"holds with rho = {self.rho:.6g}"
        if self.a3_failure:
            size = "" if self._breaks else f" = {self.rho:.6g}"
            a3 = (
                f"rho{size} is past the scheme's limit of {self._max_rho:g}, first "
                + self._a3_fault(self.a3_failure)
            )
        if self.offset_failure:
            offset = f"theta <= theta^(n) fails first {self._offset_fault(self.offset_failure)}"
        else:
            margin = max(float((self.theta_n - self.theta).min()), 0.0)
            offset = f"theta <= theta^(n) holds, by at least {margin:.3g}"
        return [("A1", a1), ("A2", a2), ("A3", a3), ("offset", offset)]


def _first(failed: Array) -> int | None:
    """The first true entry, counted from 1."""
    return int(failed.argmax()) + 1 if failed.any() else None
