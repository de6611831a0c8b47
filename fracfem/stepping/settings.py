"""How a problem is to be solved, after checks."""

from dataclasses import dataclass
from typing import Any

from fracfem import checks
from fracfem.errors import InputError
from fracfem.schemes.base import Scheme
from fracfem.schemes.registry import get_scheme
from fracfem.space.differences import FiniteDifferences
from fracfem.space.galerkin import Galerkin

_SPACES = {"galerkin": Galerkin, "finite-difference": FiniteDifferences}
_SPELLINGS = {"linearized": "linearised", "finite-differences": "finite-difference"}


@dataclass(frozen=True)
class Settings:
    scheme: Scheme
    degree: int
    space: str
    solver: str
    projection: str
    nonlinear: str

    @classmethod
    def checked(
        cls,
        scheme: Any = "alikhanov",
        degree: Any = 1,
        space: Any = "galerkin",
        solver: Any = "auto",
        projection: Any = "l2",
        nonlinear: Any = "newton",
    ) -> "Settings":
        if checks.count(degree, "degree") > 2:
            raise InputError(f"degree must be 1 or 2, not {degree}.")
        return cls(
            get_scheme(scheme),
            int(degree),
            checks.choice(_respelt(space), "space", _SPACES),
            checks.choice(solver, "solver", ("auto", "lu")),
            checks.choice(projection, "projection", ("l2", "ritz", "interpolation")),
            checks.choice(_respelt(nonlinear), "nonlinear", ("newton", "linearised")),
        )

    def discretise(self, mesh: Any) -> Galerkin:
        return _SPACES[self.space](mesh, self.degree)


def _respelt(word: Any) -> Any:
    return _SPELLINGS.get(word.lower(), word) if isinstance(word, str) else word
