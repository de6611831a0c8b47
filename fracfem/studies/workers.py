"""Where cases run: in this process, on an executor, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from fracfem.errors import InputError, warn
from fracfem.studies.case import Case, Figures
from fracfem.studies.measure import failed, measure
from fracfem.studies.parcel import Parcel, measure_parcel
from fracfem.studies.processes import on_processes

Answers = Generator[tuple[int, Figures], None, None]
#: Takes numbered cases, and yields each number with its figures, in any order.
Workers = Callable[[Mapping[int, Case]], Answers]

_CONNECT_SECONDS = 10


def workers_of(executor: Any) -> Workers:
    """The workers of None, of an Executor, or of a Dask client."""
    if executor is None:
        return _here
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), or a "
            f"Dask client, not {executor!r}."
        )
    return partial(_on_executor, executor)


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at that address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A Dask cluster needs the extra 'dask'. Install it: pip install 'fracfem[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The cluster at {address} has no workers. The cases wait until one joins.")
        yield workers_of(client)


def _here(cases: Mapping[int, Case]) -> Answers:
    for number, case in cases.items():
        yield number, measure(case)


def _on_executor(executor: Executor, cases: Mapping[int, Case]) -> Answers:
    futures: dict[Future[Figures], int] = {}
    left = dict(cases)
    try:
        with suppress(BrokenProcessPool):
            for number, case in cases.items():
                futures[executor.submit(measure_parcel, Parcel(case))] = number
        for future in as_completed(futures):
            try:
                figures = future.result()
            except BrokenProcessPool:
                continue
            except CancelledError:
                figures = Figures(failure="It was cancelled. Check that the workers still run.")
            except Exception as error:
                figures = failed(error)
            del left[futures[future]]
            yield futures[future], figures
    finally:
        for future in futures:
            future.cancel()
    # A broken pool drops every case and does not say which one broke it. Its own way of starting
    # processes is kept, since the user's script may be safe for that one alone.
    jobs, context = getattr(executor, "_max_workers", 1), getattr(executor, "_mp_context", None)
    yield from on_processes(left, jobs, context)
