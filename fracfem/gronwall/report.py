"""A norm beside its bounds, at every level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.hypotheses import Assumptions
from fracfem.gronwall.text import Report, from_log10, strict

_RELATIVE = 1e-9  # the sharp bound can be attained, and rounding then falls on either side


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Report):
    """What `stability` and `error` return. Arrays run over the levels n = 0..N.

    Attributes:
        value: the norm that is bounded, |u_h^n| or |u_h^n - R_h u(t_n)|.
        log10_paper: the logarithm of the paper's formula. It is a bound only if `applies`.
        sharp: the sharp bound, or None if its conditions fail. Past 1e300 it is infinite.
        reasons, sharp_reasons: why the one or the other does not apply, and what would mend it.
        pi_a, rho, Lambda: the constants in the paper's formula.
        assumptions: the check of the kernels.
        notes: where this run goes beyond the paper.
        ritz: for the error, |R_h u(t_n) - u(t_n)|.
    """

    times: Array
    value: Array
    log10_paper: Array
    sharp: Array | None
    reasons: tuple[str, ...]
    sharp_reasons: tuple[str, ...]
    pi_a: float
    rho: float
    Lambda: float
    assumptions: Assumptions
    notes: tuple[str, ...]
    _kind: str  # "stability" or "error"
    _noise: float  # how far rounding and the solver may have moved a value
    ritz: Array | None = None
    _full_value: Array | None = None  # for the error, |u_h^n - u(t_n)|

    @property
    def applies(self) -> bool:
        """Whether every hypothesis of the paper's bound holds."""
        return not self.reasons

    @property
    def full(self) -> Array | None:
        """The sharp bound on |u_h^n - u(t_n)|."""
        return None if self.sharp is None or self.ritz is None else self.sharp + self.ritz

    @property
    def holds(self) -> bool | None:
        """Whether the norm is under every bound that applies. None if none does."""
        return not self.violated if self.applies or self.sharp is not None else None

    @property
    def violated(self) -> bool:
        return any(level is not None for level in self._violations().values())

    def summary(self) -> dict[str, Any]:
        """The headline figures, fit for strict JSON. None stands for what is not finite."""
        arrays = {"value": self.value, "log10_paper": self.log10_paper, "sharp": self.sharp}
        if self.ritz is not None:
            arrays |= {"ritz": self.ritz, "full": self.full}
        figures = {
            "applies": self.applies,
            "sharp_applies": self.sharp is not None,
            "holds": self.holds,
            "violated": self.violated,
            **{f"max_{k}": None if a is None else a.max() for k, a in arrays.items()},
            "pi_a": self.pi_a,
            "rho": self.rho,
            "Lambda": self.Lambda,
            "reasons": self.reasons,
            "sharp_reasons": self.sharp_reasons,
            "notes": self.notes,
        }
        return strict(figures)

    def _violations(self) -> dict[str, int | None]:
        """For each bound that applies, the first level above it."""
        with np.errstate(over="ignore"):
            paper = 10.0**self.log10_paper if self.applies else None
        pairs = {
            "paper": (self.value, paper),
            "sharp": (self.value, self.sharp),
            "full": (self._full_value, self.full),
        }
        found = {}
        for name, (value, bound) in pairs.items():
            if value is not None and bound is not None:
                above = ~((value - self._noise) * (1 - _RELATIVE) <= bound)
                found[name] = int(above.argmax()) if above.any() else None
        return found

    def _title(self) -> str:
        verdict = {True: "holds", False: "VIOLATED", None: "no bound applies"}[self.holds]
        if self.holds and not self.applies:
            verdict = "within the sharp bound; the paper's does not apply"
        return f"Grönwall {self._kind} bound: {verdict}"

    def _brief(self) -> str:
        return self._title_over(self.sharp_reasons) if self.holds is None else str(self)

    def _lines(self) -> list[tuple[str, str]]:
        verdicts = {
            name: "holds" if n is None else f"VIOLATED from level {n} (t = {self.times[n]:.4g})"
            for name, n in self._violations().items()
        }
        name = "norm" if self.ritz is None else "|u_h - R_h u|"
        lines = [(f"largest {name}", f"{self.value.max():.3g}")]
        if self.applies:
            size = from_log10(self.log10_paper.max())
            constants = f"pi_A = {self.pi_a:.4g}, rho = {self.rho:.4g}, Lambda = {self.Lambda:.4g}"
            lines.append(("paper's bound", f"{size}, {verdicts['paper']} ({constants})"))
        else:
            lines += [("paper's bound", "does not apply"), *(("", r) for r in self.reasons)]
        if self.sharp is not None:
            lines.append(("sharp bound", f"{self.sharp.max():.3g}, {verdicts['sharp']}"))
        elif set(self.sharp_reasons) <= set(self.reasons):
            lines.append(("sharp bound", "does not apply either"))
        else:
            own = [reason for reason in self.sharp_reasons if reason not in self.reasons]
            lines += [("sharp bound", "does not apply"), *(("", reason) for reason in own)]
        if self.full is not None and self._full_value is not None:
            lines.append(("largest |u_h - u|", f"{self._full_value.max():.3g}"))
            lines.append(("its sharp bound", f"{self.full.max():.3g}, {verdicts['full']}"))
        return lines + [("note", note) for note in self.notes]
