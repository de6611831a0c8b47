"""`fracfem example`: list the bundled problems, or write one out."""

import argparse
import tomllib
from importlib.resources import files
from pathlib import Path

from fracfem.cli import console
from fracfem.errors import InputError, unknown
from fracfem.files import replacing

_HOME = files("fracfem") / "examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the problem to write as NAME.toml; none lists them"
    )


def run(args: argparse.Namespace) -> int:
    texts = {
        entry.name.removesuffix(".toml"): entry.read_text("utf-8")
        for entry in _HOME.iterdir()
        if entry.name.endswith(".toml")
    }
    if args.name is None:
        width = max(map(len, texts))
        for name, text in sorted(texts.items()):
            console.say(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
        console.say("\nTo begin: fracfem example decay-2d && fracfem run decay-2d.toml")
        return 0
    name = args.name.strip().lower().replace("_", "-").removesuffix(".toml")
    if name not in texts:
        raise unknown("example", args.name, texts)
    mesh = tomllib.loads(texts[name])["mesh"].get("file")
    contents = {Path(n): (_HOME / n).read_bytes() for n in (f"{name}.toml", mesh) if n}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} is already here, and differs from the example. It was left as it is. "
                "Rename it, or go to another folder."
            )
    for path, content in contents.items():
        if not path.exists():
            with replacing(path) as scratch:
                scratch.write_bytes(content)
    console.say(f"Wrote {' and '.join(map(str, contents))}. Next: fracfem run {name}.toml")
    return 0
