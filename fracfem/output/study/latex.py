"""The table of a study in LaTeX. It is plain ASCII, and needs only the package booktabs."""

import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fracfem.output.study.table import HEADING, MISSING, WORDS, Table, table

if TYPE_CHECKING:
    from fracfem.studies.results import Study

_ROWS = 40  # in one float, which cannot break across pages
_HEADS = {"N": "$N$", "h": "$h$", "sharp bound": "sharp", "paper's bound": "paper's"}
# In print, "l1" reads as eleven.
_SCHEMES = {"l1": "L1", "l1-2": "L1-2", "bdf2": "BDF2-like", "alikhanov": "Alikhanov"}
_SCHEMES |= {f"fast-{name}": f"fast {_SCHEMES[name]}" for name in ("l1", "alikhanov")}
_SYMBOLS = {"L2": "$L^2$", "H1": "$H^1$", "h": "$h$"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_MATH = {chr(ord("α") + k): f"\\{name}" for k, name in enumerate(_GREEK.split()) if name != "-"}
_MATH |= {"Γ": r"\Gamma", "Δ": r"\Delta", "Λ": r"\Lambda", "Σ": r"\Sigma", "Ω": r"\Omega"}
_MATH |= {"≤": r"\le", "≥": r"\ge", "−": "-", "×": r"\times", "‖": r"\|", "∞": r"\infty"}
_MATH |= {"\\": r"\backslash", "<": "<", ">": ">", "|": "|", "~": r"\sim"}
_ESCAPES = {char: f"${name}$" for char, name in _MATH.items()}
_ESCAPES |= {char: f"\\{char}" for char in "#%&_"} | {"^": r"\^{}", '"': "''"}
_ESCAPES |= {char: f"$\\{char}$" for char in "{}"} | {"$": r"{\char36}"}
_ESCAPES |= {char: f"{{{char}}}" for char in "[]*"}  # After \\ or a rule they would be options.
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def as_latex(studies: Sequence["Study"]) -> str:
    """One `table` float, or several if the rows would not fit on a page."""
    shown = table(studies, lambda note: note.text)
    pages: list[list[list[list[str]]]] = [[]]
    for block in shown.blocks:
        if pages[-1] and sum(len(one) + 1.5 for one in [*pages[-1], block]) > _ROWS:
            pages.append([])
        pages[-1].append(block)
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(_float(shown, page) for page in pages)


def escape(text: str) -> str:
    """Any text, as LaTeX that prints it. A character that LaTeX lacks goes by its code point."""
    parts: list[str] = []
    for char in unicodedata.normalize("NFD", " ".join(text.split())):
        if char in _ACCENTS and parts and parts[-1].isalpha():
            parts[-1] = f"\\{_ACCENTS[char]}{{{parts[-1]}}}"
        else:
            parts.append(_ESCAPES.get(char, char if " " <= char <= "~" else f"U+{ord(char):04X}"))
    return "".join(parts)


def _float(shown: Table, blocks: list[list[list[str]]]) -> str:
    # What names a study gets a line of its own, or the table would be wider than a page.
    lead = sum(name in HEADING for name in shown.columns)
    names, columns = shown.columns[:lead], shown.columns[lead:]
    caption = " ".join(_SYMBOLS.get(word, word) for word in escape(shown.caption).split())
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        f"\\caption{{{caption}}}\\smallskip",
        f"\\begin{{tabular}}{{{''.join('l' if name in WORDS else 'r' for name in columns)}}}",
        r"\toprule",
    ]
    if "sharp bound" in columns:
        before = columns.index("sharp bound")
        lines.append("& " * before + r"\multicolumn{2}{c}{Gr\"onwall bound} \\")
        lines.append(f"\\cmidrule(l){{{before + 1}-{before + 2}}}")
    lines.append(" & ".join(_HEADS.get(name) or escape(name) for name in columns) + r" \\")
    for block in blocks:
        values = [
            f"{escape(n)} = {_cell(n, v)}" for n, v in zip(names[1:], block[0][1:], strict=False)
        ]
        heading = ", ".join([_SCHEMES.get(block[0][0]) or escape(block[0][0]), *values])
        lines += [r"\midrule", f"\\multicolumn{{{len(columns)}}}{{l}}{{{heading}}} \\\\"]
        lines += [" & ".join(map(_cell, columns, row[lead:])) + r" \\" for row in block]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if shown.notes:
        marks = {mark for block in blocks for row in block for mark in row[-1].split(",")}
        lines.append(r"\par\smallskip\raggedright")
        for number, note in enumerate(shown.notes, 1):
            lines += [f"{number}. {escape(note)}\\par"] * (str(number) in marks)
    return "\n".join([*lines, r"\end{table}", ""])


def _cell(column: str, text: str) -> str:
    if column not in WORDS:
        if text in (MISSING, "inf"):
            return "--" if text == MISSING else r"$\infty$"
        if match := re.fullmatch(r"([\d.]+)e([-+]\d+)", text):
            return f"${match[1]}{{\\times}}10^{{{int(match[2])}}}$"
        if re.fullmatch(r"-?[\d.]+", text):
            return f"${text}$"
    return escape(text)
