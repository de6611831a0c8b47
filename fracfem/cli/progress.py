"""A progress bar, on a terminal only."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fracfem.stepping.run import Run


@contextmanager
def progress_bar(run: Run) -> Iterator[Callable[[], None]]:
    """Yield the function to call after each step."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
    # Left to itself, tqdm shows nothing on a terminal that reports no size, as in a container.
    size = {"ncols": min((shutil.get_terminal_size().columns or 80) - 1, 79), "nrows": 24}
    with tqdm(
        total=1.0, initial=run.progress, bar_format=layout, leave=False, miniters=0, **size
    ) as bar:

        def update() -> None:
            again = f", attempt {run.attempt}" * (run.attempt > 1)
            bar.set_description_str(f"t = {run.stepper.time:<9.4g}{again}", refresh=False)
            bar.update(min(run.progress, 1.0) - bar.n)

        yield update
