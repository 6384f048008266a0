"""Tables for notebooks and terminals. In HTML every cell is escaped, so a user's names stay text."""

from collections.abc import Sequence
from html import escape

_LEFT = ' style="text-align: left"'
_RIGHT = ' style="text-align: right"'


def html_table(
    rows: Sequence[Sequence[str]],
    header: Sequence[str] = (),
    *,
    caption: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """A table whose rows each begin with their name, between lines of ``caption`` and of ``notes``.

    Under a ``header`` the cells are figures, which are aligned to the right.
    """
    align = _RIGHT if header else _LEFT
    head = "".join(f'<th scope="col"{_RIGHT if j else _LEFT}>{escape(cell)}</th>' for j, cell in enumerate(header))
    body = "".join(
        f'<tr><th scope="row"{_LEFT}>{escape(name)}</th>'
        + "".join(f"<td{align}>{escape(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    table = f"<table>{head and f'<thead><tr>{head}</tr></thead>'}<tbody>{body}</tbody></table>"
    # The classes stop a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{_paragraph(caption)}{table}{_paragraph(notes)}</div>'


def text_table(rows: Sequence[Sequence[str]], header: Sequence[str], title: str) -> str:
    """A table whose columns are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))])


def _paragraph(lines: Sequence[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""
