"""From the arguments of a study to its cases. Every check of the arguments is made here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from fracfem import checks, limits
from fracfem.errors import InputError, unknown
from fracfem.problem.formula import parse
from fracfem.problem.problem import Problem
from fracfem.schemes.grids import automatic_grading, graded
from fracfem.space.refine import refine as refined
from fracfem.space.shapes import shape_of
from fracfem.stepping.settings import Settings
from fracfem.studies import theory
from fracfem.studies.case import Axis, Case
from fracfem.studies.norms import NORMS
from fracfem.studies.pollution import first_check

_OPTIONS = ("degree", "space", "solver", "projection", "nonlinear")


@dataclass(frozen=True)
class Plan:
    """The rows of one study, and the `check` that measures the error which it does not refine."""

    axis: Axis
    rows: tuple[Case, ...]
    check: Case | None
    h: tuple[float, ...]
    grading: float
    sigma: float
    sigma_source: str

    @property
    def cases(self) -> tuple[Case, ...]:
        return (*self.rows, self.check) if self.check else self.rows


def plans(
    problem: Problem,
    *,
    end: float,
    steps: Any,
    scheme: Any = "alikhanov",
    alpha: Any = None,
    grading: Any = None,
    refine: Any = None,
    meshes: Any = None,
    norm: str = "l2",
    at: str = "all",
    sigma: Any = None,
    **options: Any,
) -> list[Plan]:
    """A plan for each scheme, alpha and grading. The arguments are those of `sweep`."""
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a fracfem.Problem, not {problem!r}.")
    for name in options.keys() - _OPTIONS:
        raise unknown("keyword", name, [*_OPTIONS, *(plans.__kwdefaults__ or ())])
    end = checks.positive(end, "end")
    norm, at = checks.choice(norm, "norm", NORMS), checks.choice(at, "at", ("all", "end"))
    methods = [Settings.checked(one, **options) for one in listed(scheme, "scheme")]
    gradings = listed(grading, "grading")
    counts = [checks.count(n, "steps", most=limits.STEPS) for n in listed(steps, "steps")]
    _check_rising(counts, "steps")
    family = _meshes(problem.mesh, refine, meshes)
    axis = _axis(len(counts), len(family))
    rows = max(len(counts), len(family))
    h = _sizes(family) * (rows // len(family))
    halved = axis if problem.data.exact is None else None
    counts *= rows // len(counts)

    variants = []
    for order in [problem.alpha] if alpha is None else listed(alpha, "alpha"):
        problems = [_variant(problem, mesh, order) for mesh in family]
        variants.append((problems * (rows // len(family)), *_regularity(problems[0], end, sigma)))

    result = []
    for settings, (problems, regularity, source), given in product(methods, variants, gradings):
        terms = problems[0].data.terms
        asked = _value(given, "grading", alpha=terms.leading, sigma=regularity)
        if isinstance(given, str):
            asked = max(asked, 1.0)  # A formula may ask for less than uniform steps can give.
        used = automatic_grading(settings.scheme, terms) if asked is None else asked
        # Refused if too steep, and not eased as in `solve`: rows must share one grading.
        graded(end, counts[-1] * (2 if halved or axis == "space" else 1), used)
        cases = tuple(
            Case(one, graded(end, n, asked), settings, norm, at, halved)
            for one, n in zip(problems, counts, strict=True)
        )
        result.append(
            Plan(axis, cases, first_check(cases, axis), h, float(used), regularity, source)
        )
    return result


def is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | Mapping)


def listed(value: Any, name: str) -> list[Any]:
    values = list(value) if is_list(value) else [value]
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value.")
    return values


def _axis(counts: int, meshes: int) -> Axis:
    if counts == meshes == 1:
        raise InputError(
            "A study needs at least two runs. Give a list of steps, such as 32, 64, 128, or of "
            "refinements, such as 0, 1, 2."
        )
    if meshes == 1:
        return "time"
    if counts not in (1, meshes):
        raise InputError(
            f"There are {counts} numbers of steps and {meshes} meshes. Give as many of each to "
            "refine both together, or a single one of either."
        )
    return "space" if counts == 1 else "both"


def _meshes(mesh: Any, refine: Any, meshes: Any) -> list[Any]:
    if meshes is None:
        times = [
            checks.count(k, "refine", 0) for k in listed(0 if refine is None else refine, "refine")
        ]
        _check_rising(times, "refine")
        return [refined(mesh, k) for k in reversed(times)][::-1]  # the limit shows at once
    if refine is not None:
        raise InputError("refine and meshes both choose the meshes. Leave out one of the two.")
    family = list(meshes) if isinstance(meshes, list | tuple) else [meshes]
    if len({shape_of(one)[0] for one in listed(family, "meshes")}) > 1:
        raise InputError("The meshes of a study must all have the same kind of cell.")
    spans = np.array([[one.p.min(axis=1), one.p.max(axis=1)] for one in family])
    # Meshes of a curved domain may fall a little short of it.
    if np.ptp(spans, axis=0).max() > 0.2 * np.ptp(spans, axis=1).max():
        raise InputError("The meshes of a study must all cover the same domain.")
    _check_rising([one.nelements for one in family], "The numbers of cells")
    return family


def _check_rising(values: list[int], name: str) -> None:
    if any(a >= b for a, b in pairwise(values)):
        raise InputError(f"{name} must increase from row to row, not {values}.")


def _sizes(meshes: list[Any]) -> tuple[float, ...]:
    """The largest diameter of a cell in the first mesh, then scaled by the number of cells.

    The largest cell of an unstructured mesh is a matter of chance, and would blur the orders.
    """
    first = meshes[0]
    corners = first.p[:, first.t]
    diameter = max(
        np.linalg.norm(corners - corners[:, [k]], axis=0).max() for k in range(len(first.t))
    )
    return tuple(
        float(diameter * (first.nelements / mesh.nelements) ** (1 / first.dim())) for mesh in meshes
    )


def _variant(problem: Problem, mesh: Any, alpha: Any) -> Problem:
    same = mesh is problem.mesh and alpha is problem.alpha
    return problem if same else replace(problem, mesh=mesh, alpha=alpha)


def _regularity(problem: Problem, end: float, sigma: Any) -> tuple[float, str]:
    alpha = problem.data.terms.leading
    if sigma is not None:
        value = _value(sigma, "sigma", alpha=alpha)
        smooth = isinstance(value, float) and value == math.inf
        return math.inf if smooth else checks.positive(value, "sigma"), "given"
    measured = theory.measured_regularity(problem, end)
    if measured is None:
        return theory.assumed_regularity(alpha), "assumed"
    return measured, "measured"


def _value(given: Any, name: str, **known: float) -> Any:
    """What was given, with a formula worked out."""
    return float(parse(given, tuple(known), name)(**known)) if isinstance(given, str) else given
