"""Local processes, of which one may die without harm to the others.

A ProcessPoolExecutor gives up all its work when one worker dies, as when memory runs out.
"""

import multiprocessing
import signal
from collections.abc import Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from fracfem.studies.case import Case, Figures
from fracfem.studies.parcel import Parcel, measure_parcel


def on_processes(
    cases: Mapping[int, Case], jobs: int, context: Any = None
) -> Generator[tuple[int, Figures], None, None]:
    """Each case's number and figures, as it ends."""
    context = context or multiprocessing.get_context("spawn")
    waiting = list(cases)[::-1]
    processes: dict[Any, Any] = {}  # by the pipe to each
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while len(processes) < min(jobs, len(busy) + len(waiting)):
                pipe, far_end = context.Pipe()
                process = context.Process(target=_serve, args=(far_end,), daemon=True)
                process.start()
                processes[pipe] = process
                far_end.close()
            for pipe in [pipe for pipe in processes if pipe not in busy][: len(waiting)]:
                busy[pipe] = waiting.pop()
                with suppress(OSError):  # A dead process shows when its answer is read.
                    pipe.send(Parcel(cases[busy[pipe]]))
            for pipe in wait(list(busy)):
                yield busy.pop(pipe), _answer(pipe, processes)
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


def _answer(pipe: Any, processes: dict[Any, Any]) -> Figures:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        process = processes.pop(pipe)
        process.join()
        pipe.close()
        return Figures(
            failure=f"Its process died with the exit code {process.exitcode}. If memory ran out, "
            "use fewer jobs or a coarser mesh."
        )


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends us.
    with suppress(EOFError, OSError):
        while True:
            pipe.send(measure_parcel(pipe.recv()))
