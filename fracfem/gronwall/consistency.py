"""The error e^n = u_h^n - R_h u(t_n), and the residual |R^n| that drives it.

The residual is what R_h u leaves of the discrete equation, so it needs no derivative of u.
"""

import math
from typing import NamedTuple

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall import norms
from fracfem.gronwall.inspection import COMPRESS_FROM
from fracfem.gronwall.levels import every_level, wall_times
from fracfem.gronwall.ritz import RitzLevels
from fracfem.problem.fields import Field
from fracfem.stepping.solution import Solution


class Consistency(NamedTuple):
    error: Array  # at every level
    ritz: Array  # |R_h u - u|, likewise
    residual: Array  # in every step
    slope: float  # the largest df/du on R_h u


def consistency(solution: Solution, exact: Field) -> Consistency:
    system, record = solution._system, solution._record
    times, tau, t = (record[column].tolist() for column in ("time", "tau", "t"))
    ritz = RitzLevels(system, exact, record["time"], wall_times(solution))
    V = ritz.vectors
    separates = not (V is None or system.reaction or system.load.rests or system.operator.rests)
    history = solution._settings.scheme._history(
        system.data.terms,
        system.size if V is None else len(V),
        times[-1],
        compress=len(times) > COMPRESS_FROM,
    )
    history.expect(record["tau"][1:])
    error, residual, slopes = np.zeros(len(times)), np.zeros(len(times) - 1), [-math.inf]
    derivatives, offsets = np.zeros((2, len(residual), len(V) if V is not None else 0))
    before = np.zeros(0)
    for n, (u, (c, projected)) in enumerate(zip(every_level(solution), ritz, strict=True)):
        error[n] = system.norm(u - projected)
        if n:
            theta, A0, _, past = history.propose(times[n], tau[n])
            increment = c - before
            history.accept(increment)
            derivative, v = A0 * increment + past, c - theta * increment
            if separates:
                derivatives[n - 1], offsets[n - 1] = derivative, v
            else:
                if V is not None:
                    derivative, v = derivative @ V, v @ V
                with np.errstate(all="ignore"):
                    r = system.load(t[n]) + system.reaction_load(v, t[n])
                    r = (r - system.M @ derivative - system.K(t[n]) @ v)[system.free]
                    if system.reaction:
                        slopes.append(system.reaction_slope(v, t[n]).max())
                residual[n - 1] = system.dual_norm(r) if np.isfinite(r).all() else math.inf
        before = c
    if separates and V is not None:
        residual = _separated_residual(solution, V, derivatives, offsets)
    return Consistency(error, ritz.distance, residual, float(np.max(slopes)))


def _separated_residual(solution: Solution, V: Array, derivatives: Array, offsets: Array) -> Array:
    system, t = solution._system, solution._record["t"][1:]
    loads = [system.load.vectors, (system.M @ V.T).T]
    factors = [norms.coefficients(system.load, t), -derivatives]
    operator = system.operator
    for entries, factor in zip(operator.vectors, norms.coefficients(operator, t).T, strict=True):
        loads.append((system.space.pattern.matrix(entries) @ V.T).T)
        factors.append(-factor[:, None] * offsets)
    return norms.combined(norms.dual_factor(system, np.vstack(loads)), np.hstack(factors))
