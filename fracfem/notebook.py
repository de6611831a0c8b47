"""The table in which a problem, and what is computed from it, shows in a notebook."""

import html
from collections.abc import Iterable


def html_table(caption: str, rows: Iterable[tuple[str, str]], *, code: bool = False) -> str:
    """A row for each label and its text, which `code` sets in a fixed width."""
    cell = "<code>{}</code>" if code else "{}"
    body = "".join(
        f"<tr><th>{html.escape(label)}</th>"
        f'<td style="text-align:left">{cell.format(html.escape(text))}</td></tr>'
        for label, text in rows
    )
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"
