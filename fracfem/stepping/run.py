"""A run that can be stepped: it joins the system, the stepper, step control and the record."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fracfem.arrays import Array
from fracfem.errors import FracfemError, InputError, SolveError
from fracfem.problem.problem import Problem
from fracfem.schemes.grids import Adaptive, levels
from fracfem.schemes.scalar import warn_if_ruined
from fracfem.space.projections import initial_values
from fracfem.space.system import System
from fracfem.stepping import cautions
from fracfem.stepping.adaptive import AdaptiveSteps, adaptive_scheme
from fracfem.stepping.control import Control
from fracfem.stepping.damping import DampedSteps, given_steps
from fracfem.stepping.frames import Frames
from fracfem.stepping.memory import check_run
from fracfem.stepping.record import Recorder
from fracfem.stepping.settings import Settings
from fracfem.stepping.solution import Solution
from fracfem.stepping.solver import Stats
from fracfem.stepping.stepper import Proposal, Stepper


class Run:
    """Call `advance` until `done`, then `solution`.

    A run may start again, with finer or with damped steps. `attempt` then goes up, and `frames`
    begins anew.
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
        check_run(problem, settings, times, self.frames)

        space = settings.discretise(problem.mesh)
        matrix = csr_array((0, space.size))
        self.probe_points = np.zeros((0, space.dim))
        if probes is not None and np.asarray(probes, dtype=object).size:
            matrix = space.probes(probes)
            self.probe_points = np.array(probes, dtype=float).reshape(-1, space.dim)
        self.system = system = System(problem.data, space)
        cautions.check_coefficients(system, end)
        self._initial = initial = initial_values(system, settings.projection)
        self._notes = cautions.start_notes(system, initial, end)

        self.settings = settings = replace(settings, scheme=scheme)
        self.stats = Stats(factorisations=0, solves=0, seconds=0.0)
        self.control: Control
        if times is None:
            self.control = AdaptiveSteps(time, system, settings, self.stats, initial, self.frames)
        else:
            cautions.warn_if_outrun(system, times)
            self.control = given_steps(times, scheme, system, initial)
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
            again = self.control.again(stepper)
        except FracfemError as cause:
            again = isinstance(cause, SolveError) and self.control.again_after_failure(stepper)
            if not again:
                raise self._with_steps_done(cause) from cause.__cause__
        if again:
            self._begin()
        elif stepper.time >= self.control.outlook.end:
            self.done = True
            cautions.warn_if_missed(self.system, self._recorder.norms)
        self.stats["seconds"] += perf_counter() - began

    def solution(self) -> Solution:
        """The steps done so far."""
        times, fields = self.frames.times.array[:, 0].tolist(), list(self.frames.fields)
        if times[-1] < self.stepper.time:
            times.append(self.stepper.time)
            fields.append(self.stepper.values())
        return Solution(
            problem=self.problem,
            saved_times=np.array(times),
            frames=tuple(fields),
            probe_points=self.probe_points,
            breaks=self.stepper.breaks,
            stats=Stats(self.stats, path=self.stepper.path),
            notes=self.control.notes() + self._notes,
            _settings=self.settings,
            _record=self._recorder.record(),
            _space=self.system.space,
            _assembled=self.system,
        )

    def restoring(self, saved: Mapping[str, Array]) -> None:
        """Take up the damped steps that the run of a checkpoint had found."""
        if isinstance(self.control, DampedSteps):
            self.control.damp(saved["control.damped"])
            if self.control.scheme != self.settings.scheme:
                self._begin()

    def _with_steps_done(self, error: FracfemError) -> FracfemError:
        if isinstance(error, SolveError):
            error = SolveError(
                f"The run stopped at t = {self.stepper.time:.10g}, after "
                f"{len(self._recorder) - 1} steps. {error} {self.control.remedy}"
            )
        error.time, error.solution = self.stepper.time, self.solution()
        return error

    def _begin(self) -> None:
        self.settings = replace(self.settings, scheme=self.control.scheme)
        self.attempt += 1
        self.stepper = Stepper(
            self.system,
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
