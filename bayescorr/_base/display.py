"""Text and notebook displays of a title, some facts, a table and warnings."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
import pandas as pd

from bayescorr._base.errors import Note
from bayescorr._base.text import printable

_WIDTH = 100


def number(x: float) -> str:
    return f"{x:.0f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}"


def value(item: object) -> str:
    """A covariate's value or level, for a label."""
    if isinstance(item, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(item).date())
    return number(item) if isinstance(item, float) else str(item)


def table_text(table: pd.DataFrame, index: bool = True) -> str:
    return printable(table.to_string(float_format=number, na_rep="-", index=index, index_names=False))


def table_html(table: pd.DataFrame, index: bool = True) -> str:
    return str(table.to_html(float_format=number, na_rep="-", index=index, index_names=False, border=0))


def text(title: str, facts: Mapping[str, str], table: pd.DataFrame | None, notes: Iterable[Note] = ()) -> str:
    indent = max(map(len, facts), default=0) + 2
    lines = [title]
    lines += [
        textwrap.fill(fact, _WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent)
        for label, fact in facts.items()
    ]
    if table is not None:
        lines += ["", table_text(table)]
    for note in notes:
        lines += ["", textwrap.fill(f"Warning: {note.text}", _WIDTH)]
    return printable("\n".join(lines))


def html(title: str, facts: Mapping[str, str], table: pd.DataFrame | None, notes: Iterable[Note] = ()) -> str:
    lines = "<br>".join(f"<b>{escape(label)}:</b> {escape(fact)}" for label, fact in facts.items())
    warnings = "".join(f"<p><b>Warning:</b> {escape(note.text)}</p>" for note in notes)
    body = "" if table is None else table_html(table)
    # The two classes stop a notebook from reading a dollar sign as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b><br>{lines}</p>{body}{warnings}</div>'
