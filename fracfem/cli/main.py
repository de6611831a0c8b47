"""The `fracfem` command: it picks a subcommand, and turns any failure into a line and a status."""

import argparse
import atexit
import errno
import gc
import importlib
import os
import shlex
import sys
from collections.abc import Sequence

from fracfem import __version__
from fracfem.cli import console
from fracfem.errors import FracfemError, InputError

# Each is a module here with `add_arguments(parser)` and `run(args)`, and light at import.
_COMMANDS = {
    "run": "solve a problem file, and write frames, tables and pictures",
    "study": "measure the order of convergence, as a table and a plot",
    "kernels": "test a scheme's kernels against A1 to A3, and draw them",
    "mesh": "list the cells and groups of a mesh file, with their sizes",
    "example": "list the bundled problems, or copy one into the current folder",
}
_BAD_PATH = {
    errno.EACCES,
    errno.EEXIST,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 if done, 2 for bad input, 1 for a failure, 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # The process is ours. Searching the libraries' objects for garbage, as they load and
        # again at exit, would take a tenth of a short run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    console.tolerate_any_encoding()
    try:
        with console.plain_warnings():
            return _dispatch(words)
    except SystemExit as stop:  # argparse, after --help or a wrong option
        return stop.code if isinstance(stop.code, int) else 2
    except KeyboardInterrupt:
        console.tell("Interrupted.")
        return 130
    except Exception as error:
        if os.environ.get("FRACFEM_TRACEBACK"):
            raise
        status, message = _explain(error)
        console.tell(" ".join([f"error: {message}", *getattr(error, "__notes__", ())]))
        return status
    finally:
        console.flush()


def _dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="fracfem",
        description="Finite elements for subdiffusion, with discrete Gronwall bounds.",
        epilog="To begin: fracfem example decay-2d && fracfem run decay-2d.toml",
    )
    parser.add_argument("--version", action="version", version=f"fracfem {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
        )
        if words[:1] == [name]:
            module = importlib.import_module(f"fracfem.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(_run=module.run)
    args, strays = parser.parse_known_args(words)
    if strays:
        hint = _as_setting(strays) if hasattr(args, "set") else ""
        parser.error(f"unrecognized arguments: {' '.join(strays)}{hint}")
    if not hasattr(args, "_run"):
        parser.print_help(sys.stderr)
        return 2
    return args._run(args)


def _as_setting(strays: list[str]) -> str:
    """What to type for "--steps 40", "--steps=40" or "steps=40"."""
    from fracfem.cli.keys import is_key

    name, _, value = strays[0].lstrip("-").partition("=")
    if not is_key(name):
        return ""
    if not value and strays[1:] and not strays[1].startswith("--"):
        value = strays[1]
    setting = shlex.quote(f"{name}={value or 'VALUE'}")
    return f". To change a key of the file, write --set {setting}"


def _explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, FracfemError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, MemoryError):
        return 1, "Out of memory. Use a coarser mesh, a fast scheme, or save fewer frames."
    if isinstance(error, OSError):
        where = error.filename2 or error.filename
        cause = f"{where}: " * bool(where) + f"{error.strerror or error}."
        if error.errno in _BAD_PATH:
            return 2, f"{cause} Check the path and its permissions."
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return 1, cause + " Free some space on the disk." * full
    return 1, (
        f"A fault in fracfem itself ({type(error).__name__}: {error}). Please report it, with "
        "what the same command prints when FRACFEM_TRACEBACK=1 is set."
    )
