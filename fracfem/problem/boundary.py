"""Boundary conditions. n is the outer normal, and g and h are fields."""

from dataclasses import dataclass
from typing import Any

from fracfem.problem.frozen import frozen


class Condition:
    g: Any

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, frozen(value))


@dataclass(frozen=True)
class Dirichlet(Condition):
    """u = g."""

    g: Any


@dataclass(frozen=True)
class Neumann(Condition):
    """diffusion du/dn = g, so a positive g flows into the domain."""

    g: Any


@dataclass(frozen=True)
class Robin(Condition):
    """diffusion du/dn + h u = g. For exchange with surroundings at u_out, g is h u_out."""

    h: Any
    g: Any
