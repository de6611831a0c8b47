"""The table of one or more studies, in no particular format."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fracfem.problem.orders import DistributedOrder, MultiTerm

if TYPE_CHECKING:
    from fracfem.studies.results import Note, Study

MISSING = "-"
NORM_NAMES = {"l2": "L2", "h1": "H1", "max": "maximum"}
#: The first columns, which name a study and are filled in its first row alone.
HEADING = ("scheme", "α", "γ", "σ")
#: The columns that hold words. The others hold numbers.
WORDS = ("scheme", "note")

_AXES = {
    "time": ("time", "steps"),
    "space": ("space", "cells"),
    "both": ("time and space", "steps and cells"),
}
_SIGMA = {
    "measured": "measured on the exact solution",
    "assumed": "assumed",
    "given": "as given",
}


@dataclass(frozen=True)
class Table:
    """`blocks` has the rows of each study. The column "note" refers to `notes`, counted from 1."""

    caption: str
    columns: list[str]
    blocks: list[list[list[str]]]
    notes: list[str]


def table(studies: Sequence["Study"], wording: Callable[["Note"], str] = str) -> Table:
    said = {note: wording(note) for study in studies for note in study.notes}
    notes = list(dict.fromkeys(said.values()))
    numbers = {note: notes.index(text) + 1 for note, text in said.items()}
    first = studies[0]
    left_out = {"time": ["h"], "space": ["σ", "N"], "both": []}[first.axis]
    if not has_bounds(first):
        left_out += ["sharp bound", "paper's bound"]
    if not notes:
        left_out += ["note"]
    blocks = [[_row(study, k, numbers) for k in range(len(study.errors))] for study in studies]
    columns = [name for name in blocks[0][0] if name not in left_out]
    cells = [[[row[name] for name in columns] for row in block] for block in blocks]
    return Table(_caption(studies), columns, cells, notes)


def has_bounds(study: "Study") -> bool:
    """The Grönwall bounds are on the L2 error against the exact solution."""
    return study.exact and study.norm == "l2"


def quantity(study: "Study") -> str:
    """What `errors` holds, in a few words."""
    what = "error" if study.exact else "difference"
    if study.norm == "max":
        return f"largest {what}" if study.at == "all" else f"largest {what} at the end"
    name = f"{NORM_NAMES[study.norm]} {what}"
    return f"largest {name}" if study.at == "all" else f"{name} at the end"


def alpha_text(alpha: Any) -> str:
    if isinstance(alpha, MultiTerm):
        terms = sorted(alpha.terms.items(), reverse=True)
        return " + ".join(f"{'' if w == 1 else f'{w:g} '}D^{order:g}" for order, w in terms)
    if isinstance(alpha, DistributedOrder):
        return "distributed" if callable(alpha.weight) else f"weight {alpha.weight}"
    return f"{alpha:g}"


def label(study: "Study") -> str:
    return f"{study.scheme}, α = {alpha_text(study.alpha)}, γ = {study.grading:.3g}"


def _row(study: "Study", k: int, numbers: dict["Note", int]) -> dict[str, str]:
    heading = {
        "scheme": study.scheme,
        "α": alpha_text(study.alpha),
        "γ": f"{study.grading:.3g}",
        "σ": f"{study.sigma:.3g}",
    }
    marks = sorted(numbers[note] for note in study.notes if k in note.rows)
    return (dict.fromkeys(heading, "") if k else heading) | {
        "N": str(study.steps[k]),
        "h": _number(study.h[k], ".2e"),
        "error" if study.exact else "difference": _number(study.errors[k], ".3e"),
        "order": _number(study.orders[k - 1], ".2f") if k else "",
        "expected": _number(study.expected_order, ".2f") if k else "",
        "sharp bound": _number(study.bounds[k], ".3e"),
        "paper's bound": _power_of_ten(study.log10_paper[k]),
        "note": ",".join(map(str, marks)),
    }


def _number(value: float | None, form: str) -> str:
    return MISSING if value is None or math.isnan(value) else format(value, form)


def _power_of_ten(log10: float) -> str:
    """The paper's bound may be far past floating point."""
    if math.isnan(log10):
        return MISSING
    if log10 >= 1e6:
        return f"10^{log10:.2g}"
    mantissa, carry = f"{10 ** (log10 % 1):.1e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(carry):+03d}"


def _caption(studies: Sequence["Study"]) -> str:
    first = studies[0]
    axis, halved = _AXES[first.axis]
    fixed = {"time": f", with h = {first.h[0]:.3g}", "space": f", with {first.steps[0]} steps"}
    text = f"Convergence in {axis}{fixed.get(first.axis, '')}: the {quantity(first)}"
    text += " over all levels" * (first.at == "all")
    text += "." if first.exact else f", against a run with the {halved} halved."
    if first.axis == "space":
        return text + " γ is the grading."
    sources = " or ".join(dict.fromkeys(_SIGMA[study._sigma_source] for study in studies))
    return text + f" γ is the grading, and σ the regularity ({sources})."
