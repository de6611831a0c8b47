"""Every level of a finished run, whatever was saved."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fracfem.arrays import Array
from fracfem.stepping.control import GivenSteps
from fracfem.stepping.solver import Stats
from fracfem.stepping.stepper import Stepper

if TYPE_CHECKING:
    from fracfem.stepping.solution import Solution


def replay(solution: "Solution") -> Iterator[Array]:
    """u^0, u^1, ... for each row of the record: the frames if all are there, else solved again."""
    times = solution._record["time"]
    if len(times) == len(solution.saved_times) and (times == solution.saved_times).all():
        return iter(solution.frames)
    return solve_again(solution)


def solve_again(solution: "Solution") -> Iterator[Array]:
    system, record = solution._system, solution._record
    control = GivenSteps(record["time"], solution._settings.scheme, record["tau"][1:])
    stats = Stats(factorisations=0, solves=0)
    stepper = Stepper(system, solution._settings, control.outlook, stats, solution.frames[0])
    control.start(stepper)
    stepper.breaks = solution.breaks
    yield solution.frames[0]
    for _ in range(control.outlook.steps):
        stepper.accept(control.propose(stepper))
        control.accepted(stepper)
        yield stepper.values()
