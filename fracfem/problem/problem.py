"""The problem: a mesh, an order, coefficients and data."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from fracfem import checks
from fracfem.errors import InputError
from fracfem.notebook import html_table
from fracfem.problem.data import ProblemData
from fracfem.problem.formula import parse
from fracfem.problem.frozen import frozen


class _Derived(str):
    """An `exact` that `manufactured` set, and that dataclasses.replace hands back to us."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """D^alpha u - div(diffusion grad u) + velocity . grad u = kappa u + reaction + source.

    A *field* is a number, a formula in x, y, z, t, a function of (x) or (x, t) with x of shape
    (dim, ...), or a dict from subdomain names to these, where "*" stands for the rest.

    mesh: from `box` or `read_mesh`, or any scikit-fem mesh.
    alpha: a number in (0, 1], a `MultiTerm` or a `DistributedOrder`.
    initial, source, kappa: fields.
    diffusion: a field, or a matrix of fields.
    velocity: one field per axis.
    reaction: a formula in u, x, y, z, t, or a function of (u) or (u, x, t).
    boundary: a dict from names to `Dirichlet`, `Neumann` or `Robin`. The rest of the
        boundary takes the entry "*", or Dirichlet(0) if there is none.
    exact: a field, which only serves to measure errors.
    manufactured: a formula for u. It sets `exact`, and the source, the initial data and the
        Dirichlet data of the parts not named are derived from it.
    lipschitz: an upper bound on d reaction / du, for the Grönwall bounds.

    A Problem is immutable: make variants with `dataclasses.replace`.
    """

    mesh: Any
    alpha: Any
    _: KW_ONLY
    initial: Any = 0.0
    source: Any = 0.0
    kappa: Any = 0.0
    diffusion: Any = 1.0
    velocity: Any = None
    reaction: Any = None
    boundary: Any = None
    exact: Any = None
    manufactured: str | None = None
    lipschitz: float | None = None
    data: ProblemData = field(init=False)

    def __post_init__(self) -> None:
        for item in fields(self)[2:-1]:
            value = frozen(getattr(self, item.name))
            self._set(item.name, item.default if value is None else value)
        if isinstance(self.exact, _Derived):
            self._set("exact", str(self.exact) if self.manufactured is None else None)
        if self.manufactured is not None:
            for name in ("source", "initial", "exact"):
                value = getattr(self, name)
                if value is not None and (name == "exact" or value != 0):
                    raise InputError(
                        f"{name} cannot be given with manufactured, which derives it. "
                        "Leave out one of the two."
                    )
        if self.lipschitz is not None:
            self._set("lipschitz", _lipschitz(self.lipschitz))
        self._set("data", ProblemData(self))
        if self.manufactured is not None:
            self._set("exact", _Derived(self.manufactured))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _shown(self) -> dict[str, str]:
        """The arguments that differ from their defaults, as text."""
        shown = {"mesh": f"<{type(self.mesh).__name__} of {self.mesh.t.shape[1]} cells>"}
        for item in fields(self)[1:-1]:
            value = getattr(self, item.name)
            if value != item.default and not isinstance(value, _Derived):
                name = getattr(value, "__name__", type(value).__name__)
                shown[item.name] = f"<function {name}>" if callable(value) else repr(value)
        return shown

    def __repr__(self) -> str:
        items = (f"{k}={v if len(v) <= 60 else v[:57] + '...'}" for k, v in self._shown().items())
        return f"Problem({', '.join(items)})"

    def _repr_html_(self) -> str:
        return html_table(f"Problem in {self.data.dim}D", self._shown().items(), code=True)


def _lipschitz(given: Any) -> float:
    if isinstance(given, str):
        return parse(given, (), "lipschitz").tree.value
    return checks.number(given, "lipschitz, an upper bound on d reaction / du,")
