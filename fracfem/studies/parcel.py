"""A case on its way to a worker.

Executors pickle their tasks out of sight. What cannot be pickled then gives an obscure error,
and what cannot be unpickled kills the worker. A parcel does both itself, to say what went wrong.
"""

import pickle
from collections.abc import Callable
from typing import Any

from fracfem.studies.case import Case, Figures
from fracfem.studies.measure import measure

_REMEDY = (
    "Write the data as formulas, and define functions and schemes at the top of a module that "
    "the workers can import; or run without an executor."
)


class Parcel:
    """Holds a case, its pickle, or the failure to make one. Threads get the case as it is."""

    def __init__(self, content: Case | bytes | Figures) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, ...]:
        content = self.content
        if isinstance(content, Case):
            try:
                content = _pickler()(content)
            except Exception as error:
                content = _refused("The case cannot be sent to another process", error)
        return Parcel, (content,)


def measure_parcel(parcel: Parcel) -> Figures:
    """What a worker runs."""
    content = parcel.content
    if isinstance(content, bytes):
        try:
            content = pickle.loads(content)
        except Exception as error:
            content = _refused("The worker cannot rebuild the case", error)
    return measure(content) if isinstance(content, Case) else content


def _pickler() -> Callable[[Any], bytes]:
    try:
        import cloudpickle  # comes with Dask, and can send lambdas and a notebook's classes
    except ImportError:
        return pickle.dumps
    return cloudpickle.dumps


def _refused(what: str, error: Exception) -> Figures:
    return Figures(failure=f"{what} ({error}). {_REMEDY}", bad_input=True)
