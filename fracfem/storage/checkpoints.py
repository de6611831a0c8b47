"""Checkpoints, from which a run goes on as if it had not been broken.

An object with state lists its attributes in `STATE`. Their names, less a leading underscore, are
the names in the file: renaming one changes the format. The object may define `restoring`, called
before its attributes are set, and `restored`, called after.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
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
# In seconds. Without the longest, a state that grows fast enough would never be worth writing.
_SHORTEST_GAP, _LONGEST_GAP = 0.5, 600.0
_SPEED = 3e8  # bytes a second
_REMEDY = "Delete it, or run again from the start."


class Checkpoints:
    """The checkpoint file of one run, whose problem must consist of numbers and formulas."""

    def __init__(self, path: Path, run: Run) -> None:
        self.path, self._run = path, run
        self.seconds = 0.0  # spent on writing
        self._last, self._gap = perf_counter(), _SHORTEST_GAP
        self._cost, self._size = 0.0, 0  # of the last one

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that must be the same for a checkpoint to fit."""
        return {
            name: hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
            for name, value in _identity(self._run).items()
        }

    def save_if_due(self) -> None:
        """Save when enough has been computed since the last time to be worth the writing."""
        waited = perf_counter() - self._last
        if waited >= self._gap:
            # A small file costs mostly the wait for the disk, so only the growth is scaled.
            growth = max(_size(_snapshot(self._run)) - self._size, 0)
            cost = self._cost + growth / _SPEED
            if waited >= min(cost / _SHARE, _LONGEST_GAP):
                self.save()
            else:
                self._gap = min(max(cost / _SHARE, waited + _SHORTEST_GAP), _LONGEST_GAP)

    def save(self) -> None:
        """Call between steps only. If it fails, the last checkpoint stays whole."""
        began, arrays = perf_counter(), _snapshot(self._run)
        try:
            archive.write(self.path, "checkpoint", {"fingerprint": self.fingerprint}, arrays)
        finally:
            self._last = perf_counter()
            self._cost, self._size = self._last - began, _size(arrays)
            self.seconds += self._cost
            self._gap = max(self._cost / _SHARE, _SHORTEST_GAP)

    def resume(self) -> None:
        """Bring a fresh run to the state in the file. Refuses a damaged or a foreign one."""
        header, arrays = archive.read(self.path, "checkpoint", _REMEDY)
        self.refuse_foreign(header.get("fingerprint"), f"{self.path} is the checkpoint of")
        try:
            _restore(self._run, arrays)
        except (KeyError, ValueError, IndexError) as error:
            raise InputError(f"{self.path} is incomplete. {_REMEDY}") from error
        self._last = perf_counter()

    def refuse_foreign(self, fingerprint: Any, subject: str) -> None:
        """`subject` begins the message, and "another problem" follows it."""
        stored = fingerprint if isinstance(fingerprint, dict) else {}
        changed = [name for name, value in self.fingerprint.items() if stored.get(name) != value]
        if changed:
            raise InputError(
                f"{subject} another problem, which differs in its {' and '.join(changed)}. "
                "Undo the change, or run again from the start, without --resume."
            )


def _size(arrays: Mapping[str, Array]) -> int:
    """In bytes, with each array's overhead counted as the bytes that take as long to write."""
    return sum(array.nbytes + 20_000 for array in arrays.values())


def _identity(run: Run) -> dict[str, Any]:
    problem, time = run.problem, run.time
    description = describe(problem)
    if description is None:
        raise InputError("A problem with callables cannot be checkpointed. Use formulas.")
    grid: Any = (
        [time.end, time.tol, *time.breaks]
        if isinstance(time, Adaptive)
        else levels(time, run.settings.scheme, problem.data.terms)
    )
    marks: Any = [] if run.frames.marks is None else run.frames.marks
    return {
        "equation": description,
        "mesh": {name: _digest(array) for name, array in pack(problem.mesh).items()},
        "settings": describe_settings(run.settings) | {"damped_steps": None},  # found as it goes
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
    arrays: dict[str, Array] = {}
    for attribute in owner.STATE:
        name, value = attribute.lstrip("_"), getattr(owner, attribute)
        if hasattr(value, "STATE"):
            arrays |= archive.prefixed(name, _snapshot(value))
        elif isinstance(value, list):
            arrays |= archive.prefixed(name, {str(k): item for k, item in enumerate(value)})
            arrays[name] = np.array(len(value))  # so that a lost last item shows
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
            value[:] = [items[str(k)] for k in range(arrays[name].item())]
        elif isinstance(value, dict):
            value.update(json.loads(arrays[name].item()))
        elif isinstance(value, Rows):
            setattr(owner, attribute, Rows.of(arrays[name]))
        else:
            stored = arrays[name]
            setattr(owner, attribute, stored if isinstance(value, np.ndarray) else stored.item())
    if hasattr(owner, "restored"):
        owner.restored()
