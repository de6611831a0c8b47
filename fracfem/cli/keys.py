"""The keys of a problem file: where each belongs, and how `--set` changes them."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from fracfem.cli import toml_text
from fracfem.errors import InputError, unknown

SECTIONS = {
    "equation": (
        *("alpha", "initial", "source", "kappa", "diffusion", "velocity", "reaction"),
        *("exact", "manufactured", "lipschitz"),
    ),
    "mesh": ("box", "cells", "shape", "file", "refine", "degree", "space", "projection"),
    "boundary": (),  # its keys are the mesh's names
    "time": ("end", "steps", "grading", "tol", "breaks", "levels", "scheme", "solver", "nonlinear"),
    "output": ("save", "probes"),
}
_HOME = {key: section for section, keys in SECTIONS.items() for key in keys}
#: The keywords of `solve`. No one section is theirs by nature, so any will do.
OPTIONS = ("scheme", "degree", "space", "solver", "projection", "nonlinear")
_OPTION_SECTIONS = ("solve", "solver", "space")
_ELSEWHERE = {
    **dict.fromkeys(("dt", "tau", "n", "nt"), "steps"),
    **dict.fromkeys(("t", "t_end", "tmax", "final"), "end"),
    **dict.fromkeys(("u0", "u_0", "ic"), "initial"),
    **dict.fromkeys(("f", "psi", "rhs"), "source"),
    **dict.fromkeys(("tolerance", "atol"), "tol"),
    "order": "alpha",
    "method": "scheme",
    "path": "file",
    "times": "levels",
}
# Setting a key from the command line takes away those that it stands in for.
_DISPLACES = {
    "steps": ("tol", "breaks", "levels"),
    "tol": ("steps", "grading", "levels"),
    "levels": ("steps", "grading", "tol", "breaks", "end"),
    "file": ("box", "cells", "shape"),
    "box": ("file",),
}


def full_name(key: str) -> str:
    return f"{_HOME[key]}.{key}" if key in _HOME else key


def is_key(name: str) -> bool:
    """Whether `--set` would know this name, with or without its section."""
    return _plain(name.partition(".")[0]) in (*_HOME, *SECTIONS)


def flatten(document: Mapping[str, Any]) -> dict[str, Any]:
    """The values by their bare keys, which are unique. `boundary` keeps its table."""
    pairs: list[tuple[str, Any]] = []
    for title, content in document.items():
        section = _plain(title)
        if not isinstance(content, dict):
            if section in SECTIONS:
                raise InputError(f"{title}: it must be a section. Begin it with [{section}].")
            pairs.append((_known(None, title), content))
        elif section == "boundary":
            pairs.append((section, content))
        elif section in (*SECTIONS, *_OPTION_SECTIONS):
            pairs += [(_known(section, key), value) for key, value in content.items()]
        elif section in _HOME:
            raise InputError(f"{title}: it belongs under [{_HOME[section]}]. Move it there.")
        else:
            raise unknown("section", title, SECTIONS)
    given: dict[str, Any] = {}
    for key, value in pairs:
        if key in given:
            raise InputError(f"{full_name(key)}: it is given twice. Keep one.")
        given[key] = value
    return given


def overridden(given: Mapping[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    """After changes such as "time.steps=400", "steps=400" or "boundary.top.neumann=1"."""
    result, changed = dict(given), set()
    for override in overrides:
        try:
            key, inner, value = _split(override)
        except InputError as error:
            raise InputError(f"--set {override[:70]}: {error}") from None
        changed.add(key)
        for rival in set(_DISPLACES.get(key, ())) - changed:
            result.pop(rival, None)
        if inner:
            name, old = inner[0], result.get(key)
            for part in reversed(inner[1:]):
                value = {part: value}
            # A single value goes on holding in the subdomains that are not named now.
            rest = {} if old is None or key in ("alpha", "boundary") else {"*": old}
            table = old if isinstance(old, dict) else rest
            alike = [other for other in table if _plain(other) == _plain(name)]
            value = {**table, alike[0] if len(alike) == 1 else name: value}
        result[key] = value
    return result


def _split(override: str) -> tuple[str, list[str], Any]:
    name, _, text = (part.strip() for part in override.partition("="))
    if not name or not text:
        raise InputError("Write it as KEY=VALUE, such as time.steps=400.")
    first, *rest = (part.strip().strip("\"'") for part in name.split(".", 3))
    if _plain(first) == "boundary":
        key = "boundary"
    elif rest and _plain(first) in (*SECTIONS, *_OPTION_SECTIONS):
        key = _known(_plain(first), rest.pop(0))
    elif _plain(first) in _HOME:
        key = _plain(first)
    else:
        raise unknown("section", first, SECTIONS) if rest else _stray(None, first)
    return key, rest, typed(key, text)


def typed(key: str, text: str) -> Any:
    """A value from the command line."""
    try:
        return toml_text.parse(f"{key} = {text}")[key]
    except InputError:
        if text.startswith(("[", "{")) or text.endswith(".000"):
            raise
        return text  # a formula or a name, whose quotes the shell took


def _plain(key: str) -> str:
    return key.strip().lower()


def _known(section: str | None, spelling: str) -> str:
    key = _plain(spelling)
    if key in OPTIONS or (key in _HOME and _HOME[key] == section):
        return key
    raise _stray(section, spelling)


def _stray(section: str | None, spelling: str) -> InputError:
    key, here = _plain(spelling)[:80], SECTIONS.get(section or "", OPTIONS if section else ())
    label = f"{section}.{spelling[:80]}" if section else spelling[:80]
    if key in _HOME:
        return InputError(f"{label}: it belongs under [{_HOME[key]}]. Move it there.")
    if key in SECTIONS:
        return InputError(f"{label}: it is a section of its own. Begin it with [{key}].")
    nearest = [
        *([_ELSEWHERE[key]] if key in _ELSEWHERE else []),
        *difflib.get_close_matches(key, here, n=1),
        *difflib.get_close_matches(key, _HOME, n=1),
    ]
    hint = f" Did you mean {nearest[0]!r}, under [{_HOME[nearest[0]]}]?" if nearest else ""
    known = f"[{section}] takes {', '.join(here)}" if here else f"Sections: {', '.join(SECTIONS)}"
    return InputError(f"{label}: unknown key.{hint} {known}.")
