"""What a run checks and says, so that no doubtful number goes without a word."""

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import warn
from fracfem.space.spectrum import growth_rate, may_grow
from fracfem.space.system import System


def check_coefficients(system: System, end: float) -> None:
    """Read them at a few times, so that most faults show before the first step."""
    times = [end, end / 2, end / 16]
    for t in times if system.coefficients.vary else times[:1]:
        system.coefficients.least_diffusion(t)
    system.coefficients.warn_of_wiggles(times)


def warn_if_outrun(system: System, times: Array) -> None:
    """A mode that grows faster than A_0 comes out of a step with the wrong sign."""
    tau, rate = np.diff(times), system.data.terms.rate
    steps = {int(np.argmax(tau))}
    if not system.operator.constant:
        steps |= set(np.linspace(0, len(tau) - 1, min(len(tau) // 2, 20)).astype(int).tolist())
    share, _, n = max((may_grow(system, times[n + 1]) / rate(tau[n]), tau[n], n) for n in steps)
    if share > 1 and (growth := growth_rate(system, times[n + 1])) > rate(tau[n]):
        warn(
            f"The step of {tau[n]:.3g} at t = {times[n]:.3g} is too long for kappa, or for a "
            f"negative Robin h: modes grow at the rate {growth:.3g}, and a step this long can "
            f"follow about {rate(tau[n]):.3g}. The result may be far off. Use more steps."
        )


def warn_if_missed(system: System, norms: Array) -> None:
    given = [f.label for f in (system.data.initial, system.data.source) if f.constant is None]
    if given and len(system.free) and not norms.any():
        warn(
            f"The solution is 0 throughout: {' and '.join(given)} gave 0 at every point and time "
            "that was read. Data narrower than a cell or a step need a finer mesh or grid."
        )


def start_notes(system: System, u: Array, t: float) -> tuple[str, ...]:
    """A note if the first level leaves the range of the data that it was projected from."""
    rule = system.space.rule
    data = (system.data.initial.at(rule.x, rule.cells)(0.0), u[system.fixed])
    low, high = min(d.min(initial=np.inf) for d in data), max(d.max(initial=-np.inf) for d in data)
    ripple = max(low - u.min(), u.max() - high)
    if ripple <= 0.05 * (high - low) + 1e-9 * np.abs(u).max() or not is_rough(system, u, t):
        return ()
    return (
        "The initial data are rough, or miss the Dirichlet values. Their projection leaves their "
        f"range by {ripple:.2g}, and near t = 0 values and fluxes there have a large error in "
        "space. projection='interpolation' starts within the range.",
    )


def is_rough(system: System, u: Array, t: float) -> bool:
    """Whether u jumps from node to node, as discontinuous data do, or data that miss the walls."""
    B, rough = system.space.pattern.matrix(system.elliptic(t)), u - u.mean()
    weights = abs(B).sum(axis=1)
    for _ in range(3):  # each pass keeps the shortest waves and all but removes long ones
        rough = B @ rough / weights
        rough[system.fixed] = 0
    return bool(np.abs(rough).max() > 0.02 * np.ptp(u) + 1e-9 * np.abs(u).max())
