"""Finished cases on disk, so that an interrupted sweep does not redo them.

Each is one JSON file, {"format": 1, "case": ..., "figures": ...}. "case" holds everything that
determines the figures, and the file is named by its digest.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fracfem import __version__
from fracfem.arrays import Array
from fracfem.files import replacing
from fracfem.problem.description import describe
from fracfem.schemes.grids import levels
from fracfem.schemes.registry import kernels
from fracfem.space.packing import pack
from fracfem.storage.settings import describe_settings
from fracfem.studies.case import Case, Figures

FORMAT = 1
_LISTS = ("reasons", "sharp_reasons", "warnings")


class Ledger:
    """A folder of cases. Failed ones are not kept, nor those whose problem has callables."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reused = 0

    def find(self, case: Case) -> Figures | None:
        identity = _identity(case)
        figures = read(self._path(identity), identity) if identity else None
        self.reused += figures is not None
        return figures

    def keep(self, case: Case, figures: Figures) -> None:
        if figures.failure is None and (identity := _identity(case)):
            entry = {"format": FORMAT, "case": identity, "figures": asdict(figures)}
            with replacing(self._path(identity), durable=True) as scratch:
                scratch.write_text(json.dumps(entry, indent=1) + "\n", encoding="utf-8")

    def _path(self, identity: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
        return self.folder / f"{digest.hexdigest()[:24]}.json"


def read(path: Path, identity: dict[str, Any]) -> Figures | None:
    """None for a file that is missing, damaged or foreign: the case is then run again."""
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["format"] != FORMAT or entry["case"] != identity:
            return None
        stored = entry["figures"]
        figures = Figures(**stored | {key: tuple(stored[key]) for key in _LISTS})
    except (OSError, ValueError, KeyError, TypeError):
        return None
    bounds = [value for value in (figures.bound, figures.log10_paper) if value is not None]
    sound = all(isinstance(value, float) for value in (figures.error, figures.size, *bounds))
    return figures if sound else None


def _identity(case: Case) -> dict[str, Any] | None:
    problem, scheme, terms = case.problem, case.settings.scheme, case.problem.data.terms
    equation = describe(problem)
    if equation is None:
        return None
    try:
        times = levels(case.time, scheme, terms)
        # The name of a user's scheme stays the same when its code changes.
        sample = kernels(scheme, terms, times[:9]), np.array(scheme.theta(terms.leading), float)
    except Exception:
        return None  # The case itself will fail, and report this.
    identity = {
        "version": __version__,
        "equation": equation,
        "mesh": _digest(array for _, array in sorted(pack(problem.mesh).items())),
        "settings": describe_settings(case.settings),
        "kernels": _digest(sample),
        "time": asdict(case.time) | {"levels": _digest([times])},
        "measure": {"norm": case.norm, "at": case.at, "halved": case.halved},
    }
    return json.loads(json.dumps(identity))


def _digest(arrays: Iterable[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
