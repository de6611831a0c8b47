"""The size of the data that drive the solution: g^n of the stability bound."""

import math

import numpy as np

from fracfem.arrays import Array
from fracfem.gronwall import norms
from fracfem.space.system import System


def forcing(system: System, t: Array) -> tuple[Array, float]:
    """|source + f(0)| plus the dual norm of the boundary load at each time, and df/du at 0."""
    inside, slope = _inside(system, t)
    return inside + _boundary(system, t), slope


def _inside(system: System, t: Array) -> tuple[Array, float]:
    rule, source, reaction = system.space.rule, system.data.source, system.reaction
    zero, times = np.zeros(rule.w.shape), t.tolist()
    timed = system.data.reaction is not None and system.data.reaction.depends_on_time
    products, rest = source.separated()
    with np.errstate(all="ignore"):
        slope, at_rest = -math.inf, zero
        if reaction:
            at_rest = reaction.value(zero, times[0])
            slope = np.max([reaction.slope(zero, s).max() for s in (times if timed else times[:1])])
        if rest is not None or timed:
            values = source.at(rule.x, rule.cells)
            sizes = [
                rule.norm(values(s) + (reaction.value(zero, s) if reaction else 0.0)) for s in times
            ]
            return np.array(sizes), slope
        parts = [(g, h.at(rule.x, rule.cells)(0.0)) for g, h in products]
        if reaction or not parts:
            parts.append((None, at_rest))
        factors = np.array([[g(s) if g else 1.0 for g, _ in parts] for s in times])
        return norms.combined(norms.l2_factor(rule, [h for _, h in parts]), factors), slope


def _boundary(system: System, t: Array) -> Array:
    load = system.boundary_load
    if load.zero:
        return np.zeros(len(t))
    if load.rests:
        return np.array([system.dual_norm(load(s)[system.free]) for s in t.tolist()])
    return norms.combined(norms.dual_factor(system, load.vectors), norms.coefficients(load, t))
