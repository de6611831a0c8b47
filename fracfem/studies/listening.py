"""Keeping the warnings of a case, so that a worker can send them back.

Python's warning filters belong to the whole process, and an executor may run cases on several
threads. So the first case to start changes them and the last to end puts them back.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fracfem.errors import FracfemWarning

_lock = threading.Lock()
_undo = ExitStack()
_heard: dict[int, list[str]] = {}  # by thread


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yield the list that receives this thread's warnings."""
    thread = threading.get_ident()
    with _lock:
        if not _heard:
            _undo.enter_context(warnings.catch_warnings())
            _listen()
        _heard[thread] = []
    try:
        yield _heard[thread]
    finally:
        with _lock:
            del _heard[thread]
            if not _heard:
                _undo.close()


def _listen() -> None:
    show = warnings.showwarning

    def keep(message: Any, category: type[Warning], *args: Any, **keywords: Any) -> None:
        heard = _heard.get(threading.get_ident())
        if heard is not None and issubclass(category, FracfemWarning):
            heard.append(str(message))
        else:
            show(message, category, *args, **keywords)

    warnings.simplefilter("always", FracfemWarning)
    warnings.showwarning = keep
