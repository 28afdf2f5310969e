"""A table of text in four markup languages. No cell is ever read as markup."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from bayescorr._base.text import printable
from bayescorr._report import latex

Row = list[str]


class Table(NamedTuple):
    header: Row
    sections: dict[str, list[Row]]
    notes: list[str]

    def escaped(self, escape: Callable[[str], str] = str) -> Table:
        def cell(text: str) -> str:
            return escape(printable(" ".join(text.split())))

        sections = {cell(title): [list(map(cell, row)) for row in rows] for title, rows in self.sections.items()}
        return Table(list(map(cell, self.header)), sections, list(map(cell, self.notes)))


def _width(text: str) -> int:
    return sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)


def _text(table: Table) -> str:
    header, sections, notes = table.escaped()
    rows = [header]
    for title, own in sections.items():
        rows += [[title] + [""] * (len(header) - 1), *([f"  {row[0]}", *row[1:]] for row in own)]
    widths = [max(map(_width, column)) for column in zip(*rows)]
    lines = [
        "  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths)).rstrip() for row in rows
    ]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return "\n".join([lines[0], rule, *lines[1:], rule, *(textwrap.fill(note, max(len(rule), 60)) for note in notes)])


def _markdown(table: Table) -> str:
    header, sections, notes = table.escaped(
        lambda text: re.sub(r"[\\`*_\[\]|$~^#@]", r"\\\g<0>", html.escape(text, False))
    )
    rows = [header, ["---"] * len(header)]
    for title, own in sections.items():
        rows += [[f"**{title}**"] + [""] * (len(header) - 1), *own]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", *notes])


def _latex(table: Table) -> str:
    """It needs no package, unless a comment at its top says so."""
    header, sections, notes = table.escaped(latex.escape)
    lines = [f"\\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", r"\hline", " & ".join(header) + r" \\", r"\hline"]
    for title, own in sections.items():
        lines.append(f"\\multicolumn{{{len(header)}}}{{l}}{{\\textit{{{title}}}}} \\\\")
        lines += [r"\quad " + " & ".join(row) + r" \\" for row in own]
    lines += [r"\hline", r"\end{tabular}", "", r"\smallskip{\footnotesize", *notes, r"\par}"]
    source = "\n".join(lines)
    return "\n".join([*latex.requirements(source), source])


def _html(table: Table) -> str:
    header, sections, notes = table.escaped(html.escape)
    lines = ['<table class="tex2jax_ignore mathjax_ignore">']
    lines.append("<thead><tr>" + "".join(f'<th scope="col">{cell}</th>' for cell in header) + "</tr></thead>")
    for title, own in sections.items():
        lines.append(
            f'<tbody><tr><th colspan="{len(header)}" scope="rowgroup" style="text-align: left">{title}</th></tr>'
        )
        lines += [*("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in own), "</tbody>"]
    return "\n".join(
        [*lines, f'<tfoot><tr><td colspan="{len(header)}">{" ".join(notes)}</td></tr></tfoot>', "</table>"]
    )


WRITERS = {"text": _text, "markdown": _markdown, "latex": _latex, "html": _html}
