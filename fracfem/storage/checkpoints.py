"""Checkpoints, from which a run goes on as if it had not been broken.

An object with state lists its attributes in `STATE`. Their names, less a leading underscore, are
the names in the file: renaming one changes the format. The object may define `restoring`, called
before its attributes are set, and `restored`, called after.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from fracfem.arrays import Array, Rows
from fracfem.errors import InputError
from fracfem.problem.description import describe
from fracfem.schemes.grids import Adaptive, levels
from fracfem.space.packing import pack
from fracfem.stepping.run import Run
from fracfem.storage import archive
from fracfem.storage.settings import describe_settings

_SHARE = 0.03  # of the run's time
_SHORTEST_GAP = 0.5  # seconds
_REMEDY = "Delete it, or run again from the start."


class Checkpoints:
    """The checkpoint file of one run, whose problem must consist of numbers and formulas."""

    def __init__(self, path: Path, run: Run) -> None:
        self.path, self._run = path, run
        self.seconds = 0.0  # spent on writing
        self._last = perf_counter()
        self._gap, self._speed = _SHORTEST_GAP, 2e8  # bytes a second, until measured

    def save_if_due(self) -> None:
        """Save when enough has been computed since the last time to be worth the writing."""
        waited = perf_counter() - self._last
        if waited >= self._gap:
            size = sum(array.nbytes for array in _snapshot(self._run).values())
            self._gap = max(size / self._speed / _SHARE, _SHORTEST_GAP)
            if waited >= self._gap:
                self.save()

    def save(self) -> None:
        """Call between steps only."""
        began, arrays = perf_counter(), _snapshot(self._run)
        archive.write(self.path, "checkpoint", {"run": _identity(self._run)}, arrays)
        self._last = perf_counter()
        self.seconds += self._last - began
        self._speed = sum(array.nbytes for array in arrays.values()) / (self._last - began)
        self._gap = max((self._last - began) / _SHARE, _SHORTEST_GAP)

    def resume(self) -> None:
        """Bring a fresh run to the state in the file. Refuses a damaged or a foreign one."""
        header, arrays = archive.read(self.path, "checkpoint", _REMEDY)
        stored, present = header.get("run", {}), json.loads(json.dumps(_identity(self._run)))
        changed = [name for name, value in present.items() if stored.get(name) != value]
        if changed:
            raise InputError(
                f"{self.path} is the checkpoint of another problem, which differs in its "
                f"{' and '.join(changed)}. Undo the change, or run again from the start."
            )
        try:
            _restore(self._run, arrays)
        except (KeyError, ValueError) as error:
            raise InputError(f"{self.path} is incomplete. {_REMEDY}") from error
        self._last = perf_counter()


def _identity(run: Run) -> dict[str, Any]:
    """What must be the same for a checkpoint to fit."""
    problem, time = run.problem, run.time
    description = describe(problem)
    if description is None:
        raise InputError("A problem with callables cannot be checkpointed. Use formulas.")
    grid: Any = (
        [time.end, time.tol, *time.breaks]
        if isinstance(time, Adaptive)
        else levels(time, run.settings.scheme, problem.data.terms)
    )
    marks = [] if run.frames.marks is None else run.frames.marks
    return {
        "equation": description,
        "mesh": _digest(*(array for _, array in sorted(pack(problem.mesh).items()))),
        "settings": describe_settings(run.settings),
        "time grid": _digest(grid),
        "saved times and probes": _digest(marks, run.probe_points),
    }


def _digest(*arrays: Any) -> str:
    """Blind to the last bits, in which powers differ from one processor to another."""
    digest = hashlib.sha256()
    for array in map(np.asarray, arrays):
        if array.dtype.kind == "f":
            fraction, exponent = np.frexp(array)
            array = np.array([np.rint(fraction * 2**30), exponent])
        digest.update(array.astype("<i8" if array.dtype.kind != "U" else array.dtype).tobytes())
    return digest.hexdigest()


def _snapshot(owner: Any) -> dict[str, Array]:
    arrays = {}
    for attribute in owner.STATE:
        name, value = attribute.lstrip("_"), getattr(owner, attribute)
        if hasattr(value, "STATE"):
            arrays |= archive.prefixed(name, _snapshot(value))
        elif isinstance(value, list):
            arrays |= archive.prefixed(name, {str(k): item for k, item in enumerate(value)})
        elif isinstance(value, dict):
            arrays[name] = np.array(json.dumps(value))
        else:
            arrays[name] = value.array if isinstance(value, Rows) else np.asarray(value)
    return arrays


def _restore(owner: Any, arrays: Mapping[str, Array]) -> None:
    if hasattr(owner, "restoring"):
        owner.restoring(arrays)
    for attribute in owner.STATE:
        name, value = attribute.lstrip("_"), getattr(owner, attribute)
        if hasattr(value, "STATE"):
            _restore(value, archive.under(name, arrays))
        elif isinstance(value, list):
            items = archive.under(name, arrays)
            value[:] = [items[str(k)] for k in range(len(items))]
        elif isinstance(value, dict):
            value.update(json.loads(arrays[name].item()))
        elif isinstance(value, Rows):
            setattr(owner, attribute, Rows.of(arrays[name]))
        else:
            stored = arrays[name]
            setattr(owner, attribute, stored if isinstance(value, np.ndarray) else stored.item())
    if hasattr(owner, "restored"):
        owner.restored()
