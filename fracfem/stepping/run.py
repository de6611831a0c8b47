"""A run that can be stepped: it joins the system, the stepper, step control and the record."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.errors import FracfemError, InputError, SolveError, warn
from fracfem.problem.problem import Problem
from fracfem.schemes.grids import Adaptive, levels
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.schemes.scalar import warn_if_ruined
from fracfem.space import spectrum
from fracfem.space.system import System
from fracfem.stepping import start
from fracfem.stepping.adaptive import AdaptiveSteps, adaptive_scheme
from fracfem.stepping.control import Control, GivenSteps
from fracfem.stepping.frames import Frames
from fracfem.stepping.memory import check_memory
from fracfem.stepping.record import Recorder
from fracfem.stepping.settings import Settings
from fracfem.stepping.solution import Solution
from fracfem.stepping.solver import Stats
from fracfem.stepping.stepper import Proposal, Stepper


class Run:
    """Call `advance` until `done`, then `solution`.

    An adaptive run may start again with finer steps. `attempt` then goes up, and `frames` begins
    anew.
    """

    STATE = ("attempt", "done", "stats", "stepper", "control", "frames", "_recorder")

    def __init__(
        self, problem: Problem, time: Any, settings: Settings, save: Any = None, probes: Any = None
    ) -> None:
        began = perf_counter()
        if not isinstance(problem, Problem):
            raise InputError(f"The first argument must be a fracfem.Problem, not {problem!r}.")
        self.problem, self.time = problem, time
        terms, scheme = problem.data.terms, settings.scheme
        times = None if isinstance(time, Adaptive) else levels(time, scheme, terms)
        end = time.end if times is None else float(times[-1])
        if times is None:
            scheme = adaptive_scheme(scheme)
        else:
            warn_if_ruined(scheme, terms, times)
        self.frames = Frames(
            save, end, times, problem.mesh.nvertices * settings.degree**problem.data.dim
        )
        _check_memory(problem, settings, times, self.frames)

        space = settings.discretise(problem.mesh)
        matrix = csr_array((0, space.size))
        self.probe_points = np.zeros((0, space.dim))
        if probes is not None and np.asarray(probes, dtype=object).size:
            matrix = space.probes(probes)
            self.probe_points = np.array(probes, dtype=float).reshape(-1, space.dim)
        self.system = system = System(problem.data, space)
        _check_data(system, end)
        self._initial = start.initial_values(system, settings.projection)
        if times is not None:
            _warn_if_outrun(system, times)
            scheme = start.damped_if_ringing(scheme, terms, system, self._initial, times)
        self.settings = replace(settings, scheme=scheme)

        self.stats = Stats(factorisations=0, solves=0, seconds=0.0)
        self.control: Control = (
            AdaptiveSteps(time, system, self.settings, self.stats, self._initial, self.frames)
            if times is None
            else GivenSteps(times)
        )
        self._recorder = Recorder(system, matrix)
        self.attempt, self.done = 0, False
        self._begin()
        self.stats["seconds"] = perf_counter() - began

    @property
    def progress(self) -> float:
        return self.control.progress(self.stepper)

    def advance(self) -> None:
        """Take one step. An error carries the time reached and the solution up to it."""
        began, stepper = perf_counter(), self.stepper
        try:
            proposal = self.control.propose(stepper)
            self._recorder.add(stepper, proposal)
            self._save_frames(proposal)
            stepper.accept(proposal)
            self.control.accepted(stepper)
            if stepper.time >= self.control.outlook.end:
                self.done = self.control.satisfied()
                if not self.done:
                    self._begin()
        except FracfemError as cause:
            error = cause
            if isinstance(cause, SolveError):
                error = SolveError(
                    f"The run stopped at t = {stepper.time:.10g}, after {len(self._recorder) - 1} "
                    f"steps. {cause} {self.control.remedy}"
                )
            error.time, error.solution = stepper.time, self.solution()
            raise error from cause.__cause__
        self.stats["seconds"] += perf_counter() - began

    def solution(self) -> Solution:
        """The steps done so far."""
        times, fields = self.frames.times.array[:, 0].tolist(), list(self.frames.fields)
        if times[-1] < self.stepper.time:
            times.append(self.stepper.time)
            fields.append(self.stepper.values())
        stats = Stats(self.stats, path=self.stepper.solver.path)
        if getattr(self.settings.scheme, "_damped", 0):
            stats["damped_steps"] = self.settings.scheme._damped  # type: ignore[attr-defined]
        return Solution(
            problem=self.problem,
            saved_times=np.array(times),
            frames=tuple(fields),
            probe_points=self.probe_points,
            breaks=self.stepper.breaks,
            stats=stats,
            notes=self.control.notes(),
            _settings=self.settings,
            _record=self._recorder.record(),
            _space=self.system.space,
            _assembled=self.system,
        )

    def _begin(self) -> None:
        self.attempt += 1
        self.stepper = Stepper(
            self.system,
            self.problem.data.terms,
            self.settings,
            self.control.outlook,
            self.stats,
            self._initial,
        )
        self.control.start(self.stepper)
        self._recorder.start(self.stepper)
        self.frames.clear()
        self.frames.add(self.frames.due(0.0)[0], self._initial)

    def _save_frames(self, proposal: Proposal) -> None:
        equation, stepper = proposal.equation, self.stepper
        for time in self.frames.due(equation.time) if equation.time > stepper.time else ():
            back = (equation.time - time) / equation.tau
            field = stepper.solver.expand(proposal.y - back * proposal.outcome.increment)
            if not back:
                field[self.system.fixed] = equation.walls
            self.frames.add(time, field)


def _check_memory(
    problem: Problem, settings: Settings, times: Array | None, frames: Frames
) -> None:
    steps, scheme = 0 if times is None else len(times) - 1, settings.scheme
    fields = steps if frames.marks is None else len(frames.marks)
    if isinstance(scheme, PiecewiseScheme):
        whole_history = settings.solver == "lu" and scheme.tolerance is None
    else:
        whole_history = settings.solver == "lu" or problem.data.reaction is not None
    mesh, degree = problem.mesh, settings.degree
    dofs = mesh.nvertices * degree**problem.data.dim
    check_memory(dofs, mesh.nelements, len(mesh.t), degree, steps, fields + steps * whole_history)


def _check_data(system: System, end: float) -> None:
    """Read the data at a few times, so that most faults show before the first step."""
    times = [end, end / 2, end / 16]
    for t in times if system.coefficients.vary else times[:1]:
        system.coefficients.least_diffusion(t)
    system.coefficients.warn_of_wiggles(times)


def _warn_if_outrun(system: System, times: Array) -> None:
    """A mode that grows faster than A_0 comes out of a step with the wrong sign."""
    n = int(np.argmax(np.diff(times))) + 1
    t, tau = times[n], times[n] - times[n - 1]
    rate, kappa = system.data.terms.rate(tau), system.coefficients.extremes(t).kappa
    if kappa > rate:
        floor = spectrum.pointwise_floor(system, t, spectrum.poincare(system)) - kappa
        growth = -floor
        if growth > rate:
            growth = -spectrum.smallest_eigenvalue(system, system.operator(t), floor)
        if growth > rate:
            warn(
                f"The longest step, {tau:.3g}, is too long for kappa: modes grow at the rate "
                f"{growth:.3g}, and a step this long can follow about {rate:.3g}. The result "
                "may be far off. Use more steps."
            )
