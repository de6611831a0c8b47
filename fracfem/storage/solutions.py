"""A solution in one file."""

from os import PathLike
from pathlib import Path

import numpy as np

from fracfem.errors import InputError
from fracfem.problem.description import describe, rebuild
from fracfem.problem.problem import Problem
from fracfem.space.packing import pack, unpack
from fracfem.stepping.record import COLUMNS, Record
from fracfem.stepping.replay import solve_again
from fracfem.stepping.solution import Solution
from fracfem.stepping.solver import Stats
from fracfem.storage import archive
from fracfem.storage.settings import describe_settings, rebuild_settings

_REMEDY = "Restore it from a copy, or solve again."


def save(solution: Solution, path: Path) -> Path:
    record = solution._record
    header = {
        "problem": describe(solution.problem) if solution.problem else None,
        "settings": describe_settings(solution._settings),
        "stats": solution.stats,
        "notes": solution.notes,
        "flux_names": record.flux_names,
    }
    arrays = {
        **archive.prefixed("mesh", pack(solution._space.mesh)),
        **archive.prefixed("levels", {column: record[column] for column in COLUMNS}),
        **archive.prefixed("frames", {str(k): u for k, u in enumerate(solution.frames)}),
        "levels.probes": record.probes,
        "levels.fluxes": record.fluxes,
        "saved_times": solution.saved_times,
        "probe_points": solution.probe_points,
        "breaks": solution.breaks,
    }
    archive.write(path, "solution", header, arrays)
    return path


def load(path: str | PathLike[str], *, problem: Problem | None = None) -> Solution:
    """Open a file written by `Solution.save`.

    A problem made of numbers and formulas is in the file. One with callables is not: pass it as
    `problem` if bounds, or probes between the frames, are wanted. It is solved once, as a check.
    """
    header, arrays = archive.read(Path(path), "solution", _REMEDY)
    given = problem is not None
    try:
        mesh, settings = unpack(archive.under("mesh", arrays)), rebuild_settings(header["settings"])
        if not given and header["problem"] is not None:
            problem = rebuild(mesh, header["problem"])
        table = np.column_stack([arrays[f"levels.{c}"] for c in (*COLUMNS, "probes", "fluxes")])
        solution = Solution(
            problem=problem,
            saved_times=arrays["saved_times"],
            frames=tuple(arrays[f"frames.{k}"] for k in range(len(arrays["saved_times"]))),
            probe_points=arrays["probe_points"],
            breaks=arrays["breaks"],
            stats=Stats(header["stats"]),
            notes=tuple(header["notes"]),
            _settings=settings,
            _record=Record(table, tuple(header["flux_names"])),
            _space=settings.discretise(mesh),
        )
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is incomplete. {_REMEDY}") from error
    if given and not _solves(solution):
        raise InputError(
            f"{path} is not a solution of the problem given. Pass the one it came from."
        )
    return solution


def _solves(solution: Solution) -> bool:
    """Whether the problem gives the stored norms again."""
    assert solution.problem is not None
    if not np.array_equal(solution.problem.mesh.p, solution._space.mesh.p):
        return False
    stored, system = solution._record["norm"], solution._system
    norms = np.array([system.norm(u) for u in solve_again(solution)])
    return bool(np.abs(norms - stored).max() <= 1e-6 * stored.max())
