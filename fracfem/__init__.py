"""Finite elements for subdiffusion, with discrete Grönwall bounds on the error."""

import importlib
from typing import TYPE_CHECKING, Any

from fracfem.errors import FracfemError, FracfemWarning, InputError, SolveError

if TYPE_CHECKING:
    from fracfem import gronwall
    from fracfem.problem.boundary import Dirichlet, Neumann, Robin
    from fracfem.problem.orders import DistributedOrder, MultiTerm
    from fracfem.problem.problem import Problem
    from fracfem.schemes.base import Scheme
    from fracfem.schemes.grids import adaptive, graded
    from fracfem.schemes.registry import kernels, register_scheme
    from fracfem.space.box import box
    from fracfem.space.meshfiles import read_mesh
    from fracfem.space.refine import refine
    from fracfem.special import mittag_leffler
    from fracfem.stepping.solution import Solution
    from fracfem.stepping.solve import solve
    from fracfem.storage.solutions import load
    from fracfem.studies.study import study, sweep

__version__ = "0.1.0"

# Names load on first use, so that `fracfem --help` does not wait for SciPy.
_HOMES = {
    "Dirichlet": "problem.boundary",
    "DistributedOrder": "problem.orders",
    "MultiTerm": "problem.orders",
    "Neumann": "problem.boundary",
    "Problem": "problem.problem",
    "Robin": "problem.boundary",
    "Scheme": "schemes.base",
    "Solution": "stepping.solution",
    "adaptive": "schemes.grids",
    "box": "space.box",
    "graded": "schemes.grids",
    "kernels": "schemes.registry",
    "load": "storage.solutions",
    "mittag_leffler": "special",
    "read_mesh": "space.meshfiles",
    "refine": "space.refine",
    "register_scheme": "schemes.registry",
    "solve": "stepping.solve",
    "study": "studies.study",
    "sweep": "studies.study",
}

__all__ = [
    "Dirichlet",
    "DistributedOrder",
    "FracfemError",
    "FracfemWarning",
    "InputError",
    "MultiTerm",
    "Neumann",
    "Problem",
    "Robin",
    "Scheme",
    "Solution",
    "SolveError",
    "adaptive",
    "box",
    "graded",
    "gronwall",
    "kernels",
    "load",
    "mittag_leffler",
    "read_mesh",
    "refine",
    "register_scheme",
    "solve",
    "study",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "gronwall":
        return importlib.import_module("fracfem.gronwall")
    if name not in _HOMES:
        raise AttributeError(f"module 'fracfem' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fracfem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
