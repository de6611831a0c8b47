"""An estimate of the memory that a run needs, to refuse at once one that cannot fit."""

import os
from pathlib import Path

from fracfem.arrays import Array
from fracfem.errors import InputError
from fracfem.problem.problem import Problem
from fracfem.schemes.piecewise import PiecewiseScheme
from fracfem.stepping.frames import Frames
from fracfem.stepping.settings import Settings


def check_memory(
    dofs: float, cells: float, corners: int, degree: int, steps: int = 0, fields: int = 2
) -> None:
    """`fields` is the number of vectors of full size that the run is sure to keep."""
    local = corners * (1 if degree == 1 else 2.5)
    space = cells * local * (60 + 6 * local)
    needed, available = space + 8.0 * dofs * fields + 100.0 * steps, _available()
    if needed > available:
        remedy = (
            "Use a coarser mesh or a lower degree."
            if space > needed / 2
            else "Save fewer frames, or take fewer steps or a fast scheme."
        )
        raise InputError(
            f"This run needs at least {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB are there. {remedy}"
        )


def check_run(problem: Problem, settings: Settings, times: Array | None, frames: Frames) -> None:
    steps, scheme = 0 if times is None else len(times) - 1, settings.scheme
    fields = steps if frames.marks is None else len(frames.marks)
    if isinstance(scheme, PiecewiseScheme):
        whole_history = settings.solver == "lu" and scheme.tolerance is None
    else:
        whole_history = settings.solver == "lu" or problem.data.reaction is not None
    mesh, degree = problem.mesh, settings.degree
    dofs = mesh.nvertices * degree**problem.data.dim
    check_memory(dofs, mesh.nelements, len(mesh.t), degree, steps, fields + steps * whole_history)


def _available() -> float:
    """The machine's memory, or the cap on this process or its container."""
    try:
        import resource
    except ImportError:  # Windows
        return 1e12
    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and container.read_text().strip().isdigit():
        caps.append(int(container.read_text()))
    return min(cap for cap in caps if cap > 0)
