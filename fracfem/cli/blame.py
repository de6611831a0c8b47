"""Putting the file and the key in front of a message from the library, which knows neither."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fracfem.cli.keys import SECTIONS, full_name
from fracfem.errors import FracfemError, InputError

_KEYS = "|".join(["boundary", *(key for keys in SECTIONS.values() for key in keys)])
_LABEL = re.compile(rf"({_KEYS})\b(?!\.)")
_MENTION = re.compile(rf"\b({_KEYS})\b", re.IGNORECASE)
# Messages that do not begin with their key, but show it by these words.
_SIGNS = {
    "probe point": "probes",
    "Save fewer": "save",
    "coarser mesh": "mesh",
    "[Ff]inite.difference": "space",
    "frames to save|time in save": "save",
}


@contextmanager
def blaming(path: Path, key: str | None = None) -> Iterator[None]:
    """`key` is the one at fault unless the message begins with another."""
    try:
        yield
    except FracfemError as error:
        message = str(error)
        if not message.startswith(f"{path}: "):
            keyed = _keyed(message, key) if isinstance(error, InputError) else message
            error.args = (f"{path}: {keyed}",)
        raise


@contextmanager
def in_file(path: Path) -> Iterator[None]:
    """For messages that already name their key or their line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _keyed(message: str, key: str | None) -> str:
    if part := re.match(r"boundary '([^']*)'", message):
        return f"boundary.{part[1]}{message[part.end() :]}"
    if label := _LABEL.match(message):
        return full_name(label[1]) + message[label.end() :]
    key = key or next((key for sign, key in _SIGNS.items() if re.search(sign, message)), None)
    if key is None and (mention := _MENTION.search(message)):
        key = mention[1].lower()
    return f"{full_name(key)}: {message}" if key else message
