"""A bound on the error in time that needs no exact solution.

If the interpolant U of the levels leaves the residual r in the semi-discrete equation, then
D^alpha |U - u_h| <= mu |U - u_h| + |r|, so |U - u_h| is below the solution of that equation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall.comparison import comparison
from fracfem.gronwall.growth import growth
from fracfem.gronwall.levels import check_solution, replay_noise
from fracfem.gronwall.sampling import POINTS, sample
from fracfem.gronwall.text import Report, strict
from fracfem.stepping.solution import Solution
from fracfem.stepping.threads import one_thread


@dataclass(frozen=True, eq=False, repr=False)
class TimeError(Report):
    """`bound[n]` is above |u_h^n - u_h(t_n)|, where u_h(t) is exact in time on the same mesh.

    With `reasons` it is only an estimate. `growth` is the rate mu that it allows for.
    """

    times: Array
    bound: Array
    growth: float
    reasons: tuple[str, ...]
    _size: float  # the largest norm of the solution

    @property
    def guaranteed(self) -> bool:
        """Whether `bound` is proven, up to the sampling of the residual."""
        return not self.reasons

    def summary(self) -> dict[str, Any]:
        """The headline figures, fit for strict JSON. None stands for what is not finite."""
        figures = {
            "guaranteed": self.guaranteed,
            "max_bound": self.bound.max(),
            "final_bound": self.bound[-1],
            "growth": self.growth,
            "reasons": self.reasons,
        }
        return strict(figures)

    def _title(self) -> str:
        largest = self.bound.max()
        if not np.isfinite(largest):
            return "No finite bound on the error in time"
        kind = "Proven" if self.guaranteed else "Estimated"
        return f"{kind} bound on the error in time: {largest:.3g}"

    def _brief(self) -> str:
        remark = "It is a worst case, and may lie above tol."
        if not self.bound.max() <= self._size:
            remark = "It is a worst case, and here too large to be of use."
        return self._title_over(
            [remark + " summary.json says why it is not proven." * bool(self.reasons)]
        )

    def _lines(self) -> list[tuple[str, str]]:
        if self.guaranteed:
            status = (
                f"guaranteed, if the residual has no peak between its {len(POINTS)} samples in "
                "each step"
            )
        else:
            status = "an estimate, not a guarantee"
        lines = [("status", status), *(("", reason) for reason in self.reasons)]
        if self.guaranteed and self.bound.max() > self._size:
            size = f"the solution's own norm is at most {self._size:.3g}"
            lines.append(("", f"The bound is too large to be of use: {size}."))
        lines.append(("at the end", f"{self.bound[-1]:.3g}"))
        if self.growth > 0:
            allowance = f"errors may grow at the rate {self.growth:.3g}, and the worst is assumed"
            lines.append(("growth", allowance))
        return [*lines, ("left out", "the error in space")]


def time_error(solution: Solution) -> TimeError:
    """Bound the L2 error in time at every level, from the residual between the levels.

    Unless every level was saved, this solves the problem once more.
    """
    check_solution(solution)
    system, record = solution._system, solution._record
    with one_thread():
        rates, _, reasons = growth(solution)
        residual, wall_gap = sample(solution)
        mu, upper = float(rates.max()), np.maximum(residual[:, :-1], residual[:, 1:])
        edges = np.append(0.0, POINTS[1:])
        bound = comparison(system.data.terms, mu, record["tau"][1:], edges, upper)
    noise = replay_noise(solution)
    if not np.isfinite(residual).all():
        reasons += ("The reaction is not finite between two levels. Use more steps.",)
    # By the maximum principle, roughly, a gap on the walls moves u by no more than its size.
    gap = np.maximum.accumulate(wall_gap) * system.norm(np.ones(system.size))
    if gap[-1] > noise:
        reasons += (
            "The Dirichlet data vary in time, and what the steps miss of them is only estimated. "
            "Subtract a function with these boundary values to get a guarantee.",
        )
    bound[1:] += gap + noise
    size = float(solution.norms.max())
    return TimeError(record["time"][record.shown], bound[record.shown], mu, reasons, size)
