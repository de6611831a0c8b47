"""A look at the data in time, so that an adaptive step passes over no pulse and no jump."""

from collections.abc import Callable

import numpy as np

from fracfem.arrays import Array
from fracfem.problem.fields import Field
from fracfem.space.coefficients import diffusion_entries
from fracfem.space.rule import Rule
from fracfem.space.system import System

_SAMPLES = 4096  # in time, evenly spaced; a quarter as many more are spaced by ratio
_PIECES = 1500  # cells or facets at which data that do not separate are read


class DataWatch:
    """A few signals that change when the data do, each scaled by its range over the run."""

    def __init__(self, system: System, end: float) -> None:
        self._signals = _signals(system)
        self.active = bool(self._signals)
        self._scale: Array | float = 1.0
        if self.active:
            even = (np.arange(_SAMPLES) + 0.382) / _SAMPLES
            self._times = end * np.sort([*even, *np.geomspace(1e-7, 0.99, _SAMPLES // 4)])
            values = np.array([self._read(t) for t in self._times])
            spread = np.maximum(np.ptp(values, axis=0), 1e-6 * np.abs(values).max(axis=0))
            self._scale = np.where(spread > 0, spread, 1.0)
            self._values = values / self._scale

    def bends(self, start: float, stop: float) -> tuple[float, float, bool]:
        """How far the data leave their chord at the midpoint and at the worst sample.

        The third result says whether the midpoint's distance looks like that of a jump.
        """
        first, middle, last = (self._read(t) for t in (start, (start + stop) / 2, stop))
        bend = np.abs(middle - (first + last) / 2)
        inside = slice(*np.searchsorted(self._times, (start, stop), side="right"))
        chord = first + np.outer((self._times[inside] - start) / (stop - start), last - first)
        worst = np.abs(self._values[inside] - chord).max(initial=0.0)
        abrupt = ((bend > 0.2 * np.abs(last - first)) & (bend > 1e-9)).any()
        return float(bend.max()), float(worst), bool(abrupt)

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
