"""One run of a problem file into a folder, which can be broken off and taken up again."""

import contextlib
import signal
from pathlib import Path

from fracfem.arrays import Array
from fracfem.cli import console
from fracfem.cli.interrupts import Interrupts
from fracfem.cli.problem_file import ProblemFile
from fracfem.cli.progress import step_progress
from fracfem.errors import FracfemError, InputError, warn
from fracfem.output.folder import Folder
from fracfem.output.report import Report
from fracfem.output.summary import summary_text
from fracfem.output.vtk import Series
from fracfem.schemes.grids import Adaptive
from fracfem.stepping.run import Run
from fracfem.stepping.settings import Settings
from fracfem.stepping.solution import frame_fields
from fracfem.storage.checkpoints import Checkpoints


class Job:
    """Nothing in the folder changes until the input has passed every check that comes first."""

    def __init__(self, file: ProblemFile, folder: Path) -> None:
        self._file, self._adaptive = file, isinstance(file.time, Adaptive)
        self._folder = Folder(folder, self._adaptive)
        self._folder.check()
        with file.blaming():
            if file.time is None:
                raise InputError("steps: it is missing. Give steps = 200, or tol = 1e-4.")
            settings = Settings.checked(**file.options)
            self._run = Run(file.problem, file.time, settings, file.save, file.probes)
        self._checkpoints = Checkpoints(self._folder.checkpoint, self._run)
        self._between_steps = True

    def start(self) -> int:
        self._folder.checkpoint.unlink(missing_ok=True)
        return self._go(keep=0)

    def resume(self) -> int:
        folder, run = self._folder, self._run
        if folder.checkpoint.exists():
            self._checkpoints.resume()
            console.tell(f"Resuming at t = {run.stepper.time:.6g}.")
            return self._go(keep=len(run.frames.fields))
        summary = folder.summary()
        if summary.get("status") in ("done", "violated"):
            self._checkpoints.refuse_foreign(summary.get("fingerprint"), f"{folder.path} holds")
            if folder.is_complete(summary.get("frames", -1)):
                violated = summary["status"] == "violated"
                console.say(
                    f"This run has already finished{', and violated a bound' * violated}. "
                    f"Its results are in {folder.path}."
                )
                return int(violated)
        console.tell(f"There is no checkpoint in {folder.path}. Starting from the beginning.")
        return self.start()

    def _go(self, keep: int) -> int:
        with Interrupts() as interrupts:
            try:
                self._open_series(keep)
                self._folder.clear()
                failure = self._march(interrupts)
                interrupts.deferring = False  # no step can be cut in two from here on
                interrupts.check()
                return self._conclude(failure)
            except KeyboardInterrupt:
                console.tell(f"Interrupted at t = {self._run.stepper.time:.6g}. {self._rescue()}")
                return 128 + (interrupts.signal or signal.SIGINT)
            except (OSError, MemoryError) as error:
                if isinstance(error, OSError):
                    error.filename = error.filename or self._folder.path
                error.add_note(self._rescue())
                raise

    def _march(self, interrupts: Interrupts) -> FracfemError | None:
        """Step to the end, or return what stopped the run."""
        run, attempt = self._run, self._run.attempt
        self._write_frames(interrupts)
        with step_progress(run) as show_progress:
            while not run.done:
                interrupts.check()
                self._between_steps = False
                try:
                    with self._file.blaming():
                        run.advance()
                except FracfemError as failure:
                    return failure
                self._between_steps = True
                if run.attempt != attempt:
                    attempt = run.attempt
                    self._open_series(keep=0)
                    # An older checkpoint would take the new frames for those of its own attempt.
                    if self._folder.checkpoint.exists():
                        self._checkpoints.save()
                self._write_frames(interrupts)
                try:
                    self._checkpoints.save_if_due()
                except OSError as error:
                    warn(f"A checkpoint could not be written: {error.strerror}. The run goes on.")
                show_progress()
        return None

    def _open_series(self, keep: int) -> None:
        space = self._run.system.space
        grid = (self._folder.index, space.mesh, space.element, space.dofs)
        try:
            self._series = Series(*grid, keep=keep)
        except InputError:  # if the index is damaged, the checkpoint has every frame
            self._series = Series(*grid)

    def _write_frames(self, interrupts: Interrupts) -> None:
        frames = self._run.frames
        for index in range(len(self._series), len(frames.fields)):
            interrupts.check()
            self._write_frame(float(frames.times.array[index, 0]), frames.fields[index])

    def _write_frame(self, time: float, u: Array) -> None:
        fields = frame_fields(self._run.problem, self._run.system.space, time, u)
        self._series.add(len(self._series), time, fields)

    def _conclude(self, failure: FracfemError | None) -> int:
        solution = self._run.solution() if failure is None else failure.solution
        for index in range(len(self._series), len(solution.frames)):
            self._write_frame(float(solution.saved_times[index]), solution.frames[index])
        report = (
            Report.with_bounds(solution, self._adaptive)
            if failure is None
            else Report(solution, self._adaptive, str(failure))
        )
        extra = {
            "warnings": console.warnings_shown(),
            "checkpoint_seconds": self._checkpoints.seconds,
            "fingerprint": self._checkpoints.fingerprint,
        }
        self._folder.write(report, extra)
        self._folder.checkpoint.unlink(missing_ok=True)
        console.say(summary_text(report))
        console.say(
            f"Results in {self._folder.path}: solution.pvd for ParaView, summary.json, "
            "history.csv and pictures."
        )
        if failure is not None:
            raise failure
        if report.violated:
            console.tell("error: A bound that applies is violated. Do not trust this solution.")
        return int(report.violated)

    def _rescue(self) -> str:
        """Save what can be saved, and say how to go on."""
        if self._between_steps and self._run.stepper.time > 0:
            # If this fails too, the last checkpoint is still whole.
            with contextlib.suppress(OSError, MemoryError):
                self._checkpoints.save()
        if self._folder.checkpoint.exists():
            return "To go on from the last checkpoint, repeat the command with --resume."
        return "There is no checkpoint yet."
