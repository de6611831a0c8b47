"""A look at the data in time, so that an adaptive step passes over no pulse and no jump."""

from collections.abc import Callable

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.fields import Field
from fracfem.space import spectrum
from fracfem.space.coefficients import diffusion_entries
from fracfem.space.rule import Rule
from fracfem.space.system import System

_SAMPLES = 4096  # in time, evenly spaced; a quarter as many more are spaced by ratio
_PIECES = 10_000  # cells or facets at which data that do not separate are read


class DataWatch:
    """A few signals that change when the data do, each scaled by its range over the run."""

    def __init__(self, system: System, end: float) -> None:
        self._system, self._signals = system, _signals(system)
        self._volume = float(system.mass.sum())
        self._decay = max(spectrum.pointwise_floor(system, end, spectrum.poincare(system)), 0.0)
        self.active = bool(self._signals)
        self._scale: Array | float = 1.0
        if self.active:
            even = (np.arange(_SAMPLES) + 0.382) / _SAMPLES
            self._times = end * np.sort([*even, *np.geomspace(1e-7, 0.99, _SAMPLES // 4)])
            values = np.array([self._read(t) for t in self._times])
            spread = np.maximum(np.ptp(values, axis=0), 1e-6 * np.abs(values).max(axis=0))
            self._scale = np.where(spread > 0, spread, 1.0)
            self._values = values / self._scale

    def unseen(self, start: float, stop: float, u: Callable[[], Array]) -> float:
        """About what the data, where they are far from a line or a parabola, would do to u().

        A step reads the data once. If they are smooth on its scale this is 0, since the
        curvature of the solution then speaks for them.
        """
        centre = (start + stop) / 2
        first, middle, last = (self._read(t) for t in (start, centre, stop))
        bend = np.abs(middle - (first + last) / 2)
        inside = slice(*np.searchsorted(self._times, (start, stop), side="right"))
        times = np.append(self._times[inside], centre)
        chord = first + np.outer((times[:-1] - start) / (stop - start), last - first)
        off = np.vstack([np.abs(self._values[inside] - chord), bend])
        worst = off.max(axis=0)
        rough = (worst > 1e-12) & ((bend > 0.2 * np.abs(last - first)) | (worst > 2 * bend))
        if not rough.any():
            return 0.0
        t = float(times[np.argmax(off[:, rough].max(axis=1))])
        share, system, now = (t - start) / (stop - start), self._system, u()
        load, walls = np.zeros(system.size), np.zeros(system.size)
        for weight, time in ((1.0, t), (share - 1, start), (-share, stop)):
            load += weight * (system.load(time) - system.K(time) @ now)
            load += weight * system.reaction_load(now, time)
            walls[system.fixed] += weight * system.walls(time)
        push = float(np.linalg.norm(load[system.free] * system.dual_weights))
        resistance = system.data.terms.rate(stop - start) + self._decay
        return push / resistance + float(np.abs(walls).max()) * self._volume**0.5

    def jump(self, start: float, stop: float) -> float | None:
        """The time of a jump in the interval, to the last bit, if halving homes in on one."""
        times = [start, (start + stop) / 2, stop]
        values = [self._read(t) for t in times]
        largest = 1e-9
        for _ in range(110):
            if not times[0] < times[1] < times[2]:
                # Of the two neighbours, a formula such as t < 0.3 names the rounder one.
                return min(times[0], times[2], key=lambda t: len(repr(t)))
            halves = []
            for k in (0, 1):
                middle = (times[k] + times[k + 1]) / 2
                value = self._read(middle)
                bend = np.abs(value - (values[k] + values[k + 1]) / 2).max()
                halves.append(
                    (bend, [times[k], middle, times[k + 1]], [values[k], value, values[k + 1]])
                )
            bend, times, values = max(halves, key=lambda half: half[0])
            largest = max(largest, bend)
            if bend < largest / 20:  # smooth data straighten out
                break
        return None

    def _read(self, t: float) -> Array:
        return np.hstack([signal(t) for signal in self._signals]) / self._scale


def _signals(system: System) -> list[Callable[[float], Array | float]]:
    data, cells = system.data, system.space.rule
    inside = (data.source, data.kappa, *diffusion_entries(data).values(), *(data.velocity or ()))
    fields: list[tuple[Field, Rule]] = [(field, cells) for field in dict.fromkeys(inside)]
    fields += [(f, rule) for part, rule in system.parts for f in (part.g, part.h) if f]
    signals: list[Callable[[float], Array | float]] = []
    for field, rule in fields:
        products, rest = field.separated()
        signals += [g for g, _ in products if g is not None]
        if rest is not None:
            x, chosen = _sample(rule)
            signals.append(_mixed(rest.at(x, chosen), x[0].size))
    if data.reaction and data.reaction.depends_on_time:
        x, _ = _sample(cells)
        reaction, u = data.reaction.at(x), np.random.default_rng(0).random(x.shape[1:])
        signals.append(
            _mixed(lambda t: np.nan_to_num(reaction.value(u, t), posinf=0, neginf=0), u.size)
        )
    return signals


def _sample(rule: Rule) -> tuple[Array, Array]:
    chosen = np.sort(np.random.default_rng(0).permutation(len(rule.w))[:_PIECES])
    return rule.x[:, chosen, :1], chosen if rule.cells is None else rule.cells[chosen]


def _mixed(values: Callable[[float], Array], size: int) -> Callable[[float], Array]:
    """Four random mixtures, which move when any of the values does."""
    mixtures = np.random.default_rng(0).standard_normal((4, size))
    return lambda t: mixtures @ np.broadcast_to(values(t), (size, 1)).ravel()
