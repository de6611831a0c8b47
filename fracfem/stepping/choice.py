"""Which solver takes the steps. The choice rests on sizes alone, so runs repeat exactly."""

from typing import NamedTuple

from fracfem.space.factors import Factoriser
from fracfem.space.system import System
from fracfem.stepping.accuracy import Accuracy
from fracfem.stepping.direct import Direct
from fracfem.stepping.iterative import Iterative
from fracfem.stepping.settings import Settings
from fracfem.stepping.solver import Solver, Stats
from fracfem.stepping.subspace import Subspace

_SMALL = 4000  # unknowns, below which one factorisation costs no more than a step's iterations


class Outlook(NamedTuple):
    """What is known of the time grid beforehand; guesses for an adaptive one."""

    end: float
    steps: int
    longest: float
    uniform: bool


def choose_solver(
    system: System,
    settings: Settings,
    outlook: Outlook,
    stats: Stats,
    *,
    subspace: bool,
) -> Solver:
    terms, linearise = system.data.terms, None
    if system.reaction and settings.nonlinear == "linearised":
        # About the last level the defect is O(tau^2), too much for a scheme of higher order.
        linearise = "trend" if (settings.scheme.order(terms.leading) or 2) > 2 else "previous"
    if settings.solver == "lu":
        return Direct(system, stats, Factoriser(system.free_pattern, 0, reference=True), linearise)
    factoriser = system.factoriser
    steady = system.operator.constant and not system.reaction
    if linearise:
        return Direct(system, stats, factoriser, linearise)
    if subspace and steady and _subspace_pays(system, outlook):
        accuracy = Accuracy(system, outlook.end)
        if accuracy.growth() < 1e3:
            shift, worth = terms.rate(outlook.longest), _reference_cost(system, outlook)
            return Subspace(system, stats, accuracy, shift, outlook.steps, worth)
    if steady and outlook.uniform:  # one factorisation serves every step
        if factoriser.kind == "multigrid" and system.size < 300 * outlook.steps:
            factoriser = Factoriser(system.free_pattern, 0, reference=True)
        if factoriser.kind == "lu":
            return Direct(system, stats, factoriser)
    cheap = factoriser.kind == "lu" and system.size < _SMALL and not system.reaction
    if cheap or factoriser.kind == "banded":
        return Direct(system, stats, factoriser)
    return Iterative(system, stats, factoriser, Accuracy(system, outlook.end))


def _subspace_pays(system: System, outlook: Outlook) -> bool:
    """Finding the vectors costs some tens of solves, or hundreds if the data move."""
    factoriser, moving = system.factoriser, bool(system.load.rests or system.walls.rests)
    if system.size < _SMALL and system.coefficients.wiggles:
        return False  # what is carried without being smoothed needs a new vector at every step
    if factoriser.kind == "banded":
        return factoriser.cost > 1 and outlook.steps >= 100 and not (moving or outlook.uniform)
    if outlook.uniform and factoriser.kind == "lu":
        return outlook.steps >= (1000 if moving else 300)
    # On small meshes a factorisation is cheap beside the overhead of a new vector.
    return outlook.steps >= (2 if moving else 1) * (20 + 20 * _SMALL / max(system.size, 1000))


def _reference_cost(system: System, outlook: Outlook) -> float:
    """That of a step of `lu`, in solves: a factorisation, or on a uniform grid its history."""
    if outlook.uniform and system.factoriser.kind == "lu":
        return 2.0
    if system.space.dim == 3:
        return 30.0
    return 8.0 if system.size < _SMALL else 12.0
