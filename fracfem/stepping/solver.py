"""The contract between the stepper and the solvers of a step."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.space.system import System

#: Residuals are measured against the largest norm so far, or this, below which squares underflow.
LEAST_NORM = 1e-140


class Stats(dict[str, Any]):
    """Work counters. `stats.solves` and `stats["solves"]` are the same."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Equation(NamedTuple):
    """One step, for the increment d from y, with v = y + (1 - theta) d:

    M (A0 d + past) + K(t) v = F(t) + N(v, t),   and y + d = walls where u is fixed.
    """

    theta: float
    A0: float
    past: Array
    t: float
    walls: Array
    time: float  # the level at which the step ends
    tau: float


class Outcome(NamedTuple):
    increment: Array
    residual: float  # above the L2 norm of what is left of the equation in the free rows
    wall_residual: Array  # what is left in the fixed rows: the flux
    slope: float = 0.0  # the largest df/du


class Solver(ABC):
    """Solves steps in coordinates of its choice. It may add coordinates, which were 0 before."""

    def __init__(self, system: System, stats: Stats) -> None:
        self.system, self.stats = system, stats

    @property
    @abstractmethod
    def path(self) -> str:
        """The name under which `stats` reports the solver."""

    @abstractmethod
    def step(self, y: Array, equation: Equation) -> Outcome: ...

    def accept(self, tau: float, increment: Array) -> None:  # noqa: B027
        """Learn that a step was taken."""

    def coordinates(self, u: Array) -> Array:
        """Those of the initial value."""
        return u

    def expand(self, y: Array) -> Array:
        """All degrees of freedom."""
        return y

    def norm(self, y: Array) -> float:
        return self.system.norm(y)

    def observe(self, functionals: csr_array, y: Array) -> Array:
        """`functionals @ expand(y)`, for one matrix throughout a run."""
        return functionals @ y
