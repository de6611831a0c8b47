"""A problem file, read into the arguments of `solve`."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from fracfem.cli import keys, toml_text, values
from fracfem.cli.blame import blaming, in_file
from fracfem.cli.mesh_section import build_mesh
from fracfem.cli.time_section import build_time
from fracfem.errors import InputError
from fracfem.problem.orders import as_terms
from fracfem.problem.problem import Problem
from fracfem.schemes.grids import moments
from fracfem.schemes.registry import scheme_name
from fracfem.stepping.settings import Settings


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """What a problem file says, after checks.

    Attributes:
        time: graded, adaptive or levels; None if the file gives only the end.
        options: scheme, degree, space, solver, projection and nonlinear, for `solve`.
        box: the `intervals`, `cells` (after `refine`) and `shape` of a box, or None.
    """

    path: Path
    problem: Problem
    time: Any
    end: float
    grading: float | None
    options: dict[str, Any]
    save: Any
    probes: list[list[float]] | None
    box: dict[str, Any] | None

    def blaming(self) -> AbstractContextManager[None]:
        """Errors raised inside this context get the file and the key in front."""
        return blaming(self.path)


def read_problem_file(path: str | PathLike[str], overrides: Iterable[str] = ()) -> ProblemFile:
    """`overrides` are changes as typed after --set, such as "time.steps=400"."""
    path = Path(path)
    with in_file(path):
        given = keys.overridden(keys.flatten(toml_text.read(path)), overrides)
    with blaming(path, "alpha"):
        if "alpha" not in given:
            raise InputError("alpha: it is missing. Give the order under [equation]: alpha = 0.5.")
        alpha = values.order(given["alpha"])
    settings = _settings(path, given)
    time, end, grading = build_time(path, given, settings.scheme, as_terms(alpha))
    with blaming(path, "save"):
        save = _save(given.get("save"), end)
    mesh, box = build_mesh(path, given, settings.degree)
    with blaming(path):
        fields = {
            key: values.field(given[key], key, mesh.subdomains or ())
            for key in keys.SECTIONS["equation"]
            if key in given and key != "alpha"
        }
        boundary = values.conditions(given.get("boundary", {}), mesh)
        problem = Problem(mesh, alpha, boundary=boundary or None, **fields)
        dim = problem.data.dim
        form = f"a row of {dim} for each point, such as {[[0.5] * dim]}"
        probes = values.rows(given.get("probes", []), "probes", dim, form) or None
    options = {key: getattr(settings, key) for key in keys.OPTIONS}
    options["scheme"] = scheme_name(settings.scheme)
    return ProblemFile(path, problem, time, end, grading, options, save, probes, box)


def _settings(path: Path, given: Mapping[str, Any]) -> Settings:
    options = {key: given[key] for key in keys.OPTIONS if key in given}
    for key, value in options.items():
        with blaming(path, key):
            if key == "degree":
                options[key] = values.count(value, key)
            elif not isinstance(value, str):
                raise InputError(f"{key}: give one name, in quotes.")
            Settings.checked(**{key: options[key]})
    return Settings.checked(**options)


def _save(value: Any, end: float) -> Any:
    if value is None:
        return None
    if isinstance(value, list):
        return moments(values.numbers(value, "save"), "save", end)
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    try:
        return values.count(value, "save", 0)
    except InputError:
        raise InputError(
            f'save: give a number of frames, "all", or a list of times like [0.5], not {value!r}.'
        ) from None
