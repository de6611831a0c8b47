"""Talking to a terminal that may not know UTF-8, or may have gone away."""

import codecs
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from fracfem.errors import FracfemWarning

_ASCII = {"−": "-", "–": "-", "‖": "||", "≤": "<=", "≥": ">=", "×": "x", "²": "^2", "ö": "o"}
_warned: list[str] = []


def say(text: str) -> None:
    """A result, on standard output."""
    _write(sys.stdout, text + "\n")


def tell(text: str) -> None:
    """A remark or an error, on standard error."""
    _write(sys.stderr, text + "\n")


def flush() -> None:
    _write(sys.stdout, "")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Otherwise Python tries the same text again at exit, and complains.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise


def tolerate_any_encoding() -> None:
    codecs.register_error("fracfem-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fracfem-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK"):
        plain = name.split()[-1].lower().replace("lamda", "lambda")
        return plain.capitalize() if "CAPITAL" in name else plain, error.start + 1
    plain = _ASCII.get(sign) or unicodedata.normalize("NFKD", sign)
    return plain.encode("ascii", "ignore").decode() or "?", error.start + 1


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each distinct warning once, as one line without a place in the code."""

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        # What libraries deprecate is for developers to hear, not users.
        if str(message) not in _warned and not issubclass(category, DeprecationWarning):
            _warned.append(str(message))
            tell(f"warning: {message}")

    _warned.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", FracfemWarning)
        warnings.showwarning = show
        yield


def warnings_shown() -> list[str]:
    return list(_warned)
