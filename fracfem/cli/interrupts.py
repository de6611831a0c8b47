"""Ctrl-C and SIGTERM, held back until a moment at which the run can be saved."""

import signal
import threading
from time import monotonic
from typing import Any

# Tools such as `timeout` send one signal twice, to the process and to its group.
_INSISTING = 0.5  # seconds


class Interrupts:
    """While `deferring`, a signal waits for `check`, unless the user insists with another."""

    def __init__(self) -> None:
        self.deferring = True
        self.signal: int | None = None
        self._when = 0.0
        self._before: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._before[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def check(self) -> None:
        if self.signal is not None:
            raise KeyboardInterrupt

    def _receive(self, number: int, _: object) -> None:
        if self.signal is None:
            self.signal, self._when = number, monotonic()
            if not self.deferring:
                raise KeyboardInterrupt
        elif monotonic() - self._when > _INSISTING:
            raise KeyboardInterrupt
