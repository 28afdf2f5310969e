"""The text and notebook displays of models and results."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
import pandas as pd

from bayescorr._errors import Note
from bayescorr._spec import Spec
from bayescorr._text import printable

_WIDTH = 100


def number(x: float) -> str:
    return f"{x:.0f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}"


def value(item: object) -> str:
    """A covariate's value or level, for a label."""
    if isinstance(item, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(item).date())
    return number(item) if isinstance(item, float) else str(item)


def _terms(spec: Spec, role: str) -> str:
    def words(name: str) -> str:
        if name not in spec.encoders:
            return "constant"
        encoder = spec.encoders[name]
        terms = [term for term in encoder.columns_of if term != "1"] + [f"(1 | {g})" for g in encoder.terms.groups]
        return " + ".join(terms) or ("constant" if encoder.names else "zero")

    each = {spec.names[r]: words(f"{role}{r + 1}") for r in (0, 1) if f"{role}{r + 1}" in spec.problem.blocks}
    alike = len(each) == 2 and len(set(each.values())) == 1
    return each[spec.names[0]] if alike else "; ".join(f"{name}: {text}" for name, text in each.items())


def describe(spec: Spec) -> dict[str, str]:
    """The model in words, one fact to a line."""
    problem, options = spec.problem, spec.options
    family = problem.family
    chosen = " (chosen from the data)" if options.family == "auto" else ""
    facts = {
        "Formula": options.formula,
        "Family": f"{family.label}{chosen}; rho is the {family.meaning}",
        "Link": f"{problem.link.name}, rho = {problem.link.formula}",
        "Margins": f"{'plug-in' if problem.plugin else 'joint'}; mean: {_terms(spec, 'mean')}",
    }
    if scale := _terms(spec, "scale"):
        facts["Margins"] += f"; scale: {scale}"
    for label, kind in (("Events", "binary"), ("Order", "ordinal")):
        coded = [r for r, its_kind in zip(spec.responses, family.kinds) if its_kind == kind]
        if coded:
            facts[label] = "; ".join(
                f"{r.name} = {r.levels[1]}" if kind == "binary" else f"{r.name}: {' < '.join(map(str, r.levels))}"
                for r in coded
            )
    counted = f" (counting {problem.n_obs:,} observations)" if options.weights else ""
    facts["Rows"] = f"{problem.n_rows:,} used{counted}, {spec.n_dropped:,} dropped for missing values"
    return facts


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
