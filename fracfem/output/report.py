"""A solution together with its bounds: what the tables and pictures of a run are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fracfem import gronwall
from fracfem.errors import FracfemError, warn
from fracfem.stepping.solution import Solution


@dataclass(frozen=True, eq=False)
class Report:
    """`failure` says why a run stopped early. A bound is None where there is none."""

    solution: Solution
    adaptive: bool
    failure: str | None = None
    stability: gronwall.Bound | None = None
    error: gronwall.Bound | None = None
    time_error: gronwall.TimeError | None = None

    @classmethod
    def with_bounds(cls, solution: Solution, adaptive: bool) -> "Report":
        return cls(
            solution,
            adaptive,
            stability=_attempt(gronwall.stability, solution),
            error=None if solution.errors is None else _attempt(gronwall.error, solution),
            time_error=_attempt(gronwall.time_error, solution) if adaptive else None,
        )

    @property
    def bounds(self) -> dict[str, Any]:
        return {"stability": self.stability, "error": self.error, "time_error": self.time_error}

    @property
    def violated(self) -> bool:
        return any(bound is not None and bound.violated for bound in (self.stability, self.error))


def _attempt(bound: Callable[[Solution], Any], solution: Solution) -> Any:
    """A bound that cannot be had is no reason to lose the solution."""
    try:
        return bound(solution)
    except (FracfemError, MemoryError) as error:
        warn(f"The {bound.__name__} bound is left out. {str(error) or 'Memory ran out.'}")
        return None
