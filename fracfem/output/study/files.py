"""Writing the table or the plot of a study, in the format that the file's name asks for."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fracfem.errors import unknown
from fracfem.files import replacing
from fracfem.output.study.formats import as_csv, as_html, as_markdown, as_text
from fracfem.output.study.latex import as_latex

if TYPE_CHECKING:
    from fracfem.studies.results import Study

_TABLES = {
    ".txt": as_text,
    ".md": as_markdown,
    ".csv": as_csv,
    ".tex": as_latex,
    ".html": lambda studies: f'<meta charset="utf-8">\n{as_html(studies)}\n',
}
_PICTURES = (".png", ".pdf", ".svg")


def write(studies: Sequence["Study"], path: Path) -> Path:
    suffix = path.suffix.lower()
    if suffix not in (*_TABLES, *_PICTURES):
        raise unknown("ending of a study's file", path.suffix, [*_TABLES, *_PICTURES])
    with replacing(path) as scratch:
        if suffix in _TABLES:
            scratch.write_text(_TABLES[suffix](studies), encoding="utf-8")
        else:
            from fracfem.output.study.plot import plot

            plot(studies).savefig(scratch, dpi=150)
    return path
