"""One case of a study, and the figures that come back from it."""

from dataclasses import dataclass
from typing import Literal

from fracfem.problem.problem import Problem
from fracfem.schemes.grids import Graded
from fracfem.stepping.settings import Settings

Axis = Literal["time", "space", "both"]


@dataclass(frozen=True)
class Case:
    """A run, and how to measure it.

    The run is compared with the exact solution, or else with a second run in which the steps,
    the cells or both are `halved`. `at` is "all" for the largest value over the levels, or "end".
    """

    problem: Problem
    time: Graded
    settings: Settings
    norm: str
    at: str
    halved: Axis | None


@dataclass(frozen=True)
class Figures:
    """All that a worker sends back. The names are those of the stored files.

    Attributes:
        error: None if the case failed. `failure` then says why.
        size: the largest L2 norm of the solution, which sets the level of rounding.
        bound, log10_paper: the sharp Grönwall bound and the paper's on the same error, each None
            where it does not apply. `sharp_reasons` and `reasons` then say why.
    """

    error: float | None = None
    size: float = 0.0
    bound: float | None = None
    log10_paper: float | None = None
    violated: bool = False
    reasons: tuple[str, ...] = ()
    sharp_reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failure: str | None = None
    bad_input: bool = False
