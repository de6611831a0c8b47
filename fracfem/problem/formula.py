"""Formulas: text that is parsed into a tree, and never run as Python."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.evaluation import evaluate
from fracfem.problem.syntax import read
from fracfem.problem.tree import Node, number, variable


@dataclass(frozen=True)
class Formula:
    """Call it with its variables by name. The result has their common shape."""

    text: str
    tree: Node = field(repr=False)

    def __call__(self, **values: Any) -> Array:
        if missing := self.tree.names - values.keys():
            raise InputError(f"The formula {self.text!r} needs {', '.join(sorted(missing))}.")
        arrays = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in values.values()))
        result = evaluate(self.tree, dict(zip(values, arrays, strict=True)))
        return np.array(np.broadcast_to(result, arrays[0].shape if arrays else ()))


def parse(
    text: str,
    variables: Sequence[str] = ("x", "y", "z", "t"),
    label: str = "formula",
    constants: Mapping[str, float] | None = None,
    refused: Mapping[str, str] | None = None,
) -> Formula:
    """Read `text`, or raise InputError with `label` in front.

    `refused` maps names that a user might expect here to the reason why they are not available.
    """
    if not isinstance(text, str):
        raise InputError(f"{label}: a formula is a string, not {text!r}.")
    known = {"pi": math.pi, "e": math.e, **(constants or {})}
    names = {name: number(value) for name, value in known.items()}
    names |= {name: variable(name) for name in variables}
    try:
        return Formula(text, read(text, names, refused or {}))
    except InputError as error:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InputError(f"{label}: cannot use the formula {shown!r}. {error}") from None
