"""`fracfem run`: solve a problem file."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a problem file, in TOML")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder for the results (default: NAME-results, for NAME.toml)",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the file, as in time.steps=400; may be repeated",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from the checkpoint of a broken run"
    )


def run(args: argparse.Namespace) -> int:
    from fracfem.cli.job import Job
    from fracfem.cli.problem_file import read_problem_file
    from fracfem.stepping.threads import one_thread

    file = read_problem_file(args.file, args.set)
    with one_thread():
        job = Job(file, args.output or Path(f"{args.file.stem}-results"))
        return job.resume() if args.resume else job.start()
