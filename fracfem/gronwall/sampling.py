"""What the interpolant in time leaves of the semi-discrete equation, inside every step."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall import norms
from fracfem.gronwall.interpolant import Derivative, pieces, shape_functions
from fracfem.schemes.l1 import L1
from fracfem.space.system import System
from fracfem.stepping.replay import replay
from fracfem.stepping.sizing import INSTANT
from fracfem.stepping.solution import Solution

#: The residual starts like x^(1-alpha), and the error at a level weighs the step's end most.
POINTS = np.array([0.001, 0.04, 0.15, 0.35, 0.6, 0.85, 0.97, 1.0])
_BLOCK_NUMBERS, _BLOCK_STEPS = 2_000_000, 32


class Samples(NamedTuple):
    residual: Array  # its L2 norm, with a row for each step and a column for each of the POINTS
    wall_gap: Array  # the farthest that U is from the Dirichlet data, in each step


def sample(solution: Solution) -> Samples:
    system, record = solution._system, solution._record
    times, tau = record["time"], record["tau"][1:]
    # Data are read inside the step, since they may jump at its ends.
    t = np.minimum(times[:-1, None] + np.outer(tau, POINTS), np.nextafter(times[1:, None], 0))
    t = np.maximum(t, np.nextafter(times[:-1, None], math.inf))
    on_break = np.isin(times[1:-1], solution.breaks) & (times[1:-1] > times[:-2])
    smooth = ~on_break & (not isinstance(solution._settings.scheme, L1))

    steps, shapes = pieces(replay(solution), tau, smooth), shape_functions(POINTS)
    derivative = Derivative(system.data.terms, float(times[-1]), POINTS, system.size)
    M, (residual, gaps) = system.block(system.mass), np.zeros((2, *t.shape))
    length = min(max(_BLOCK_NUMBERS // (len(POINTS) * system.size), 1), _BLOCK_STEPS)
    for first in range(0, len(tau), length):
        block, chunk = slice(first, first + length), list(islice(steps, length))
        U = np.vstack([start + shapes @ rows for start, rows in chunk])
        DU = derivative(tau[block], np.vstack([rows for _, rows in chunk]))
        at = t[block].ravel().tolist()
        with np.errstate(all="ignore"):
            r = _residuals(system, at, U, DU)[system.free]
            residual[block] = norms.dual_ceilings(system, M, r).reshape(-1, len(POINTS))
        if not system.walls.constant:
            apart = np.array([system.walls(s) for s in at]) - U[:, system.fixed]
            gaps[block] = np.abs(apart).max(axis=1).reshape(-1, len(POINTS))
    gaps[tau <= INSTANT, :-1] = 0  # U is on its way across the jump for no time that matters
    return Samples(residual, gaps.max(axis=1))


def _residuals(system: System, times: list[float], U: Array, DU: Array) -> Array:
    """A column for each time."""
    r = -(system.M @ DU.T)
    if system.operator.constant:
        r -= system.K(times[0]) @ U.T
    else:
        r -= np.array([system.K(t) @ u for t, u in zip(times, U, strict=True)]).T
    if system.reaction or not system.load.zero:
        pairs = zip(times, U, strict=True)
        r += np.array([system.load(t) + system.reaction_load(u, t) for t, u in pairs]).T
    return r
