"""What a run returns."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from fracfem import checks
from fracfem.arrays import Array
from fracfem.errors import InputError, warn
from fracfem.notebook import html_table
from fracfem.problem.problem import Problem
from fracfem.schemes.registry import scheme_name
from fracfem.space.galerkin import Galerkin
from fracfem.space.projections import interpolate
from fracfem.space.system import System
from fracfem.stepping.record import Record
from fracfem.stepping.replay import replay
from fracfem.stepping.settings import Settings
from fracfem.stepping.solver import Stats


@dataclass(eq=False, repr=False)
class Solution:
    """Scalars at every level, and the field at the `saved_times`.

    Attributes:
        times: t_0..t_N.
        norms, errors, integrals: the L2 norm of u, the L2 error (None without `exact`) and the
            integral of u, at every level.
        probe_values: u at the `probe_points` given to `solve`, with a row for each level.
        fluxes: the flux out of each named boundary, at the `flux_times`. These are the offset
            points t_(n-theta), where mass balances exactly. Entry 0 is NaN.
        frames: all degrees of freedom at each of the `saved_times`.
        breaks: the jumps in the data, declared or found, on which an adaptive run landed.
        stats: `factorisations`, `solves`, `seconds`, and the `path` that the solver took.
        notes: what the user should know about the steps and the initial data.
    """

    problem: Problem | None  # None if it held callables and was loaded from a file
    saved_times: Array
    frames: tuple[Array, ...]
    probe_points: Array
    breaks: Array
    stats: Stats
    notes: tuple[str, ...]
    _settings: Settings
    _record: Record
    _space: Galerkin
    _assembled: System | None = None
    #: Results of post-processing, which several bounds share.
    _cache: dict[Any, Any] = field(default_factory=dict, init=False)

    times: Array = field(init=False)
    norms: Array = field(init=False)
    errors: Array | None = field(init=False)
    integrals: Array = field(init=False)
    probe_values: Array = field(init=False)
    fluxes: dict[str, Array] = field(init=False)
    flux_times: Array = field(init=False)

    def __post_init__(self) -> None:
        record, shown = self._record, self._record.shown
        self.times, self.norms, errors, self.integrals, self.flux_times = (
            record[column][shown] for column in ("time", "norm", "error", "integral", "t")
        )
        self.errors = None if np.isnan(errors[0]) else errors
        self.probe_values = record.probes[shown]
        self.fluxes = dict(zip(record.flux_names, record.fluxes[shown].T, strict=True))

    @property
    def final(self) -> Array:
        """All degrees of freedom at the end."""
        return self.frames[-1]

    @property
    def scheme(self) -> str:
        return scheme_name(self._settings.scheme)

    @cached_property
    def basis(self) -> Any:
        """The scikit-fem basis to which `final` and the `frames` belong."""
        return skfem.Basis(self._space.mesh, self._space.element)

    def probe(self, points: Any, t: float | None = None) -> Array:
        """u at points of shape (n, dim), at the time t or else at the end.

        Between levels the value is interpolated linearly. A time that was not saved costs one
        more solve for each new set of points; `save` or `probes` in `solve` avoid that.
        """
        matrix, end = self._space.probes(points), self.times[-1]
        t = end if t is None else checks.number(t, "t")
        if not 0 <= t <= end * (1 + 1e-14):
            raise InputError(f"t = {t!r} is outside the run, which goes from 0 to {float(end)!r}.")
        nearest = int(np.argmin(np.abs(self.saved_times - t)))
        if abs(self.saved_times[nearest] - t) <= 1e-15 * t:
            return matrix @ self.frames[nearest]
        return np.array([np.interp(t, self.times, values) for values in self._at_levels(points).T])

    def write(self, path: str | PathLike[str]) -> Path:
        """Write the frames as .vtu files with a .pvd index, or the last one alone as a .vtu."""
        from fracfem.output import vtk

        path, space = Path(path), self._space
        if path.suffix.lower() not in (".pvd", ".vtu"):
            raise InputError(
                f"Cannot write {str(path)!r}. End the name in .pvd for all frames, or in .vtu "
                "for the last. To load the solution again in Python, use save()."
            )
        if path.suffix.lower() == ".vtu":
            fields = frame_fields(self.problem, space, self.times[-1], self.final)
            vtk.write_frame(path, space.mesh, space.element, space.dofs, fields)
            return path
        series = vtk.Series(path, space.mesh, space.element, space.dofs)
        for index, (time, u) in enumerate(zip(self.saved_times, self.frames, strict=True)):
            series.add(index, float(time), frame_fields(self.problem, space, time, u))
        return path

    def save(self, path: str | PathLike[str]) -> Path:
        """Store the solution in one file, which `fracfem.load` opens."""
        from fracfem.storage.solutions import save

        return save(self, Path(path))

    @property
    def _system(self) -> System:
        if self._assembled is None:
            if self.problem is None:
                raise InputError(
                    "This needs the problem, whose callables the file could not hold. Give it "
                    "when loading: fracfem.load(path, problem=...)."
                )
            self._assembled = System(self.problem.data, self._space)
        return self._assembled

    def _at_levels(self, points: Any) -> Array:
        points = np.array(points, dtype=float).reshape(-1, self._space.dim)
        if np.array_equal(points, self.probe_points):
            return self.probe_values
        if not np.array_equal(points, self._cache.get("probed", (None,))[0]):
            matrix = self._space.probes(points)
            values = np.array([matrix @ u for u in replay(self)])
            self._cache["probed"] = (points, values[self._record.shown])
        return self._cache["probed"][1]

    def _summary(self) -> dict[str, str]:
        rows = {
            "scheme": self.scheme,
            "steps": f"{len(self.times) - 1}",
            "end": f"{self.times[-1]:g}",
            "dofs": f"{len(self.final)}",
            "frames": f"{len(self.frames)}",
            "final norm": f"{self.norms[-1]:.6g}",
        }
        if self.errors is not None:
            rows["largest error"] = f"{self.errors.max():.3g}"
        return rows

    def __repr__(self) -> str:
        return f"<Solution: {', '.join(f'{k} {v}' for k, v in self._summary().items())}>"

    def _repr_html_(self) -> str:
        rows = [*self._summary().items(), *(("note", note) for note in self.notes)]
        return html_table("Solution", rows)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_assembled": None, "_cache": {}}


def frame_fields(
    problem: Problem | None, space: Galerkin, time: float, u: Array
) -> dict[str, Array]:
    """The fields of one VTK frame."""
    if problem is None or problem.data.exact is None:
        return {"u": u}
    try:
        exact = interpolate(space, problem.data.exact, float(time))
    except InputError:  # sin(x)/x serves for norms, but has no value at one of the nodes
        warn("exact has no finite value at some nodes. Frames where that is so hold only u.")
        return {"u": u}
    return {"u": u, "exact": exact, "error": u - exact}
