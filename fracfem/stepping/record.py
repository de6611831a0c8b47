"""The scalars that a run keeps for every level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from fracfem.arrays import Array, Rows
from fracfem.space.fluxes import Fluxes
from fracfem.space.system import System
from fracfem.stepping.stepper import Proposal, Stepper

COLUMNS = ("time", "tau", "t", "residual", "slope", "norm", "error", "integral")


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each level: the `COLUMNS`, then the probes, then the fluxes.

    `t` is the time at which the step read its data. The other names are those of `Outcome`.
    Just after a break, steps may be shorter than the spacing of floating-point times. Their
    levels are in the record, since the bounds need them, but are not `shown`.
    """

    table: Array
    flux_names: tuple[str, ...]

    def __getitem__(self, column: str) -> Array:
        return self.table[:, COLUMNS.index(column)]

    @cached_property
    def shown(self) -> Array:
        return np.flatnonzero(np.diff(self["time"], prepend=-1.0) > 0)

    @property
    def probes(self) -> Array:
        return self.table[:, len(COLUMNS) : self.table.shape[1] - len(self.flux_names)]

    @property
    def fluxes(self) -> Array:
        return self.table[:, self.table.shape[1] - len(self.flux_names) :]


class Recorder:
    STATE = ("_rows",)

    def __init__(self, system: System, probes: csr_array) -> None:
        self._system, self._fluxes = system, Fluxes(system)
        dofs = self._fluxes.dofs
        picks = csr_array(
            (np.ones(len(dofs)), dofs, np.arange(len(dofs) + 1)), (len(dofs), system.size)
        )
        integral = csr_array((system.M @ np.ones(system.size))[None])
        self._functionals = csr_array(vstack([integral, probes, picks]))
        self._shown = 1 + probes.shape[0]
        exact = system.data.exact
        rule = system.space.fine_rule if exact else None
        self._exact = exact.at(rule.x, rule.cells) if exact and rule else None
        self._rows = Rows(len(COLUMNS) - 1 + self._shown + len(self._fluxes.names))

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def norms(self) -> Array:
        return self._rows.array[:, COLUMNS.index("norm")]

    def record(self) -> Record:
        return Record(self._rows.array.copy(), tuple(self._fluxes.names))

    def start(self, stepper: Stepper) -> None:
        solver, y = stepper.solver, stepper.y
        self._rows = Rows(self._rows.width)
        scalars = (0.0, 0.0, 0.0, 0.0, -math.inf, solver.norm(y), self._error(stepper, y, 0.0))
        observed = solver.observe(self._functionals, y)[: self._shown]
        self._rows.append(
            np.concatenate([scalars, observed, np.full(len(self._fluxes.names), np.nan)])
        )

    def add(self, stepper: Stepper, proposal: Proposal) -> None:
        """Record a step that the stepper is about to accept."""
        equation, outcome, y, norm = proposal
        observed = stepper.solver.observe(self._functionals, y)
        values = observed[self._shown :]
        if len(values) and equation.theta:
            value = y - equation.theta * outcome.increment
            values = stepper.solver.observe(self._functionals, value)[self._shown :]
        fluxes = self._fluxes(equation.t, values, outcome.wall_residual)
        error = self._error(stepper, y, equation.time)
        scalars = (
            equation.time,
            equation.tau,
            equation.t,
            outcome.residual,
            outcome.slope,
            norm,
            error,
        )
        self._rows.append(np.concatenate([scalars, observed[: self._shown], fluxes]))

    def _error(self, stepper: Stepper, y: Array, time: float) -> float:
        if self._exact is None:
            return math.nan
        rule = self._system.space.fine_rule
        return rule.norm(rule.values(stepper.solver.expand(y)) - self._exact(time))
