"""`fracfem study`: a convergence table and plot from a problem file."""

import argparse
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracfem import checks
from fracfem.cli import console
from fracfem.errors import InputError

if TYPE_CHECKING:
    from fracfem.cli.problem_file import ProblemFile
    from fracfem.studies.workers import Workers

_FILES = ("study.md", "study.csv", "study.tex", "study.png", "study.pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the problem file")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="where to write (default: NAME-study)"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the file's value, as in mesh.degree=2; may be repeated",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    lists: dict[str, Any] = several | {"action": _Join}

    rows = parser.add_argument_group("rows", "Steps and meshes may be refined together.")
    rows.add_argument("--steps", type=_listed(float), metavar="N", help="numbers of steps", **lists)
    meshes = rows.add_mutually_exclusive_group()
    meshes.add_argument(
        "--refine", type=_listed(int), metavar="K", help="times to refine the file's mesh", **lists
    )
    meshes.add_argument(
        "--cells", type=_listed(int), metavar="M", help="cells a side of the box", **lists
    )

    sweep = parser.add_argument_group("sweep", "Each combination is a study of its own.")
    sweep.add_argument("--scheme", type=_listed(str), metavar="NAME", help="schemes", **lists)
    sweep.add_argument("--alpha", type=_listed(float), metavar="A", help="orders", **lists)
    sweep.add_argument(
        "--grading",
        type=_number_or_formula,
        metavar="G",
        help="numbers, formulas in alpha and sigma, or auto",
        **several,
    )

    error = parser.add_argument_group("error")
    error.add_argument("--norm", default="l2", help="l2 (default), h1 or max")
    error.add_argument("--at", default="all", help="all levels (default), or the end")
    error.add_argument(
        "--sigma",
        type=_number_or_formula,
        help="the regularity, u - u(0) ~ t^sigma (default: from the exact solution, or alpha)",
    )

    where = parser.add_argument_group("workers").add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="J", help="run on this many local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")


def run(args: argparse.Namespace) -> int:
    from fracfem.cli.problem_file import read_problem_file
    from fracfem.cli.progress import case_progress
    from fracfem.output.marks import refuse_unsigned, sign
    from fracfem.studies.conduct import conduct
    from fracfem.studies.ledger import Ledger
    from fracfem.studies.plan import plans
    from fracfem.studies.study import warn_of

    file = read_problem_file(args.file, args.set)
    planned = plans(file.problem, **_arguments(file, args))
    total = sum(len(plan.cases) for plan in planned)
    folder = Path(args.output or f"{file.path.stem}-study")
    for name in _FILES:
        refuse_unsigned(folder / name, "Move it, or name another folder with -o.")
    ledger = Ledger(folder / "cases")
    with _workers(args) as workers:
        ledger.folder.mkdir(parents=True, exist_ok=True)  # A bad path shows before the work.
        try:
            with case_progress(total) as progress, file.blaming():
                result = conduct(planned, workers, ledger, progress)
        except KeyboardInterrupt:
            console.tell("The finished cases are kept. Repeat the command to go on.")
            raise
    console.say(str(result))
    for name in _FILES:
        sign(result.write(folder / name))
    warn_of(result)
    reused = f" Finished cases reused: {ledger.reused}." * bool(ledger.reused)
    console.say(f"\nWrote {', '.join(_FILES)} in {folder}.{reused}")
    return int(any(study.failed.any() or study.violated.any() for study in result))


def _arguments(file: "ProblemFile", args: argparse.Namespace) -> dict[str, Any]:
    """Those of `sweep`. What the command does not say comes from the file."""
    from fracfem.space.box import box

    if not (args.steps or args.refine or args.cells):
        raise InputError(
            "Say what to refine: --steps 32 64 128 for time, --refine 0 1 2 for space, or both."
        )
    steps = args.steps or getattr(file.time, "steps", None)
    if steps is None:
        raise InputError(f"{file.path} gives no number of steps. Add one, as in --steps 200.")
    meshes = None
    if args.cells:
        if file.box is None:
            raise InputError(f"--cells is for a box, and {file.path} has none. Use --refine 0 1 2.")
        meshes = [box(*file.box["intervals"], cells=n, shape=file.box["shape"]) for n in args.cells]
    return file.options | {
        "end": file.end,
        "steps": steps,
        "refine": args.refine,
        "meshes": meshes,
        "scheme": args.scheme or file.options["scheme"],
        "alpha": args.alpha,
        "grading": args.grading or file.grading,
        "norm": args.norm,
        "at": args.at,
        "sigma": args.sigma,
    }


def _workers(args: argparse.Namespace) -> AbstractContextManager["Workers"]:
    from fracfem.studies.processes import on_processes
    from fracfem.studies.workers import cluster, workers_of

    if args.scheduler is not None:
        return cluster(args.scheduler)
    if args.jobs is not None:
        return nullcontext(partial(on_processes, jobs=checks.count(args.jobs, "--jobs")))
    return nullcontext(workers_of(None))


def _listed(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """A reader of one word, which may be a list such as 8,16,32."""

    def read(word: str) -> list[Any]:
        # 1,000 and 0,5 may each be one number, so they are refused.
        doubtful = kind is float and re.search(r",0[0-9]|^0,", word)
        with suppress(ValueError):
            if not doubtful and (items := [kind(s.strip()) for s in word.split(",") if s.strip()]):
                return items
        what: dict[Any, str] = {
            int: "whole numbers, as in 1 2 4",
            float: "numbers, as in 16 1000 or 0.3 0.5",
        }
        raise argparse.ArgumentTypeError(f"cannot read {word!r}. Give {what.get(kind, 'names')}.")

    return read


class _Join(argparse.Action):
    def __call__(self, _: Any, args: argparse.Namespace, lists: Any, option: Any = None) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or []), *chain(*lists)])


def _number_or_formula(word: str) -> float | str | None:
    try:
        return float(word)
    except ValueError:
        return None if word.strip().lower() == "auto" else word
