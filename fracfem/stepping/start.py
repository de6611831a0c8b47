"""The first level, and the first steps after rough data."""

from dataclasses import replace

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.orders import Terms
from fracfem.schemes.alikhanov import Alikhanov
from fracfem.schemes.base import Scheme
from fracfem.space import projections, spectrum
from fracfem.space.system import System

_DAMPED_STEPS = 6  # at most; each costs accuracy on the smooth part


def initial_values(system: System, projection: str) -> Array:
    """u_0 in the space, with the Dirichlet values of t = 0."""
    initial, walls = system.data.initial, system.walls(0.0)
    if projection == "l2":
        return projections.l2_projection(system, initial, walls)
    if projection == "ritz":
        return projections.RitzProjection(system, initial)(0.0, walls)
    u = projections.interpolate(system.space, initial, 0.0)
    u[system.fixed] = walls
    return u


def is_rough(system: System, u: Array, t: float) -> bool:
    """Whether u jumps from node to node, as discontinuous data do, or data that miss the walls."""
    if not len(system.free):
        return False
    K, rough = system.K(t), u.copy()
    diagonal = abs(K).sum(axis=1)[system.free]
    for _ in range(3):  # each pass keeps the shortest waves and all but removes long ones
        kept = (K @ rough)[system.free] / diagonal
        rough = np.zeros(len(u))
        rough[system.free] = kept
    return bool(np.abs(rough).max() > 0.02 * np.abs(u).max())


def damped_if_ringing(
    scheme: Scheme, terms: Terms, system: System, u: Array, times: Array
) -> Scheme:
    """Alikhanov's formula with theta = 0 in its first steps, where rough data would ring on.

    A mode too stiff for the first step changes sign at each step and shrinks only by
    theta / (1 - theta), which tends to 1 with alpha (Rannacher's start for Crank-Nicolson).
    """
    if not isinstance(scheme, Alikhanov):
        return scheme
    tau = float(times[1])
    theta = scheme._offset(terms, 1, tau)
    lasting = theta / (1 - theta) > 0.5
    if (
        lasting
        and theta * spectrum.stiffest(system, tau) > terms.rate(tau)
        and is_rough(system, u, tau)
    ):
        return replace(scheme, _damped=min(max(len(times) // 8, 2), _DAMPED_STEPS))
    return scheme
