"""The folder of one run: which files it holds, and how those of an earlier run leave it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fracfem.errors import InputError
from fracfem.output.history import write_history
from fracfem.output.marks import is_ours, refuse_foreign
from fracfem.output.report import Report
from fracfem.output.summary import summarise, write_summary
from fracfem.stepping.solution import frame_fields

_ALWAYS = ("summary.json", "history.csv", "solution.png", "bounds.png", "history.png")
_STEPS = "steps.png"


class Folder:
    def __init__(self, path: Path, adaptive: bool) -> None:
        self.path = path
        self.index = path / "solution.pvd"
        self.checkpoint = path / "checkpoint.fracfem.npz"
        self.names = [*_ALWAYS, *[_STEPS] * adaptive]

    def check(self) -> None:
        """Refuse before the solve what could not be written after it."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Name a folder with -o.")
        for name in self.names:
            refuse_foreign(self.path / name, "Move it, or name another folder with -o.")

    def clear(self) -> None:
        """Remove the tables and pictures of an earlier run, and what a kill left half written."""
        for file in (self.path / name for name in (*_ALWAYS, _STEPS)):
            if is_ours(file):
                file.unlink()
        for stem in ("solution*", "summary", "history", "bounds", "steps", self.checkpoint.stem):
            for file in self.path.glob(f".{stem}.fracfem-part.*"):
                file.unlink()

    def summary(self) -> dict[str, Any]:
        """That of the last run, or an empty one if none got so far."""
        try:
            found = json.loads((self.path / "summary.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return found if isinstance(found, dict) else {}

    def is_complete(self, frames: int) -> bool:
        try:
            listed = ElementTree.parse(self.index).findall("Collection/DataSet")
        except (FileNotFoundError, ElementTree.ParseError):
            return False
        files = [self.path / name for name in (*self.names, *(e.get("file", "") for e in listed))]
        return len(listed) == frames and all(f.is_file() and f.stat().st_size for f in files)

    def write(self, report: Report, extra: Mapping[str, Any]) -> None:
        """The numbers go first, since they matter more than the pictures if the disk fills."""
        write_history(self.path / "history.csv", report)
        write_summary(self.path / "summary.json", summarise(report) | dict(extra))
        self._draw(report)

    def _draw(self, report: Report) -> None:
        from fracfem.output.pictures.bounds import draw_bounds
        from fracfem.output.pictures.field import draw_field
        from fracfem.output.pictures.history import draw_history, draw_steps

        solution = report.solution
        problem, space, times = solution.problem, solution._space, solution.saved_times
        assert problem is not None
        power = 1.0 if problem.data.terms.leading > 0.75 else 0.5
        error = frame_fields(problem, space, times[-1], solution.final).get("error")
        path, stopped = self.path / "solution.png", report.failure is not None
        draw_field(path, space, times, solution.frames, error, power, stopped=stopped)
        draw_bounds(self.path / "bounds.png", report, power)
        draw_history(self.path / "history.png", solution)
        if report.adaptive and len(solution.times) > 1:
            draw_steps(self.path / _STEPS, solution.times, solution.breaks)
