"""A table of fits for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from bayescorr._base import arguments, display
from bayescorr._base.errors import FitWarning
from bayescorr._base.process import ignoring
from bayescorr._fits import meanings, row_labels
from bayescorr._fits.base import Fit
from bayescorr._fits.comparison import labelled, warn_of_unreliable
from bayescorr._fits.effects import Population
from bayescorr._report import markup

METHODS = {"mle": "Maximum likelihood", "map": "Posterior mode", "bootstrap": "Bootstrap", "posterior": "Posterior"}

_CORRELATION = "Correlation"
_EFFECTS = "Average change in the correlation"
_COEFFICIENTS = "Coefficients"
_MODEL = "Model"

_Section: TypeAlias = dict[str, dict[str, str]]  # for each fit, its cell in each row


def cells(table: pd.DataFrame, value: str = "estimate", digits: int = 2) -> list[str]:
    """Each row's estimate with its interval, or for a smooth, its size."""

    def cell(row: pd.Series) -> str:
        if pd.isna(row.get("edf")):
            return display.estimate(row[value], row["lower"], row["upper"], digits)
        test = "" if pd.isna(row.get("p_value")) else f", {display.p_value(row['p_value'])}"
        return f"a curve with {row['edf']:.1f} df{test}"

    return [cell(row) for _, row in table.iterrows()]


def _shaped(fit: Fit, *shapes: str) -> list[str]:
    rows = Population(fit._spec, most=1)
    return [name for name in rows.terms.uses.columns if rows.shape(name) in shapes]


def _column(fit: Fit, level: float, digits: int) -> dict[str, dict[str, str]]:
    spec, effects, summary = fit._spec, fit.effects(level), fit.summary(level)
    units = {
        n: f"{n}, per {'year' if spec.frame[n].dtype.kind == 'M' else 'unit'}" for n in _shaped(fit, "line", "curve")
    }
    correlation = {"Average": cells(fit.average(None, level), "rho", digits)[0]}
    between = fit._between_groups(level)
    correlation |= {
        f"Between groups of {group}": cell for group, cell in zip(between.index, cells(between, digits=digits))
    }
    return {
        _CORRELATION: correlation,
        _EFFECTS: dict(zip(effects.rename(units).index, cells(effects, digits=digits))),
        _COEFFICIENTS: dict(zip(summary.index, cells(summary, digits=digits))),
        _MODEL: {
            "First response": spec.names[0],
            "Second response": spec.names[1],
            "Family": spec.problem.family.label,
            "Link": spec.problem.link.name,
            "Method": METHODS[fit.method],
            "Observations": f"{fit.n_obs:,}",
        },
    }


def _by_fit(words: dict[str, str]) -> str:
    """Something that may differ between the fits."""
    owners = {text: [label for label in words if words[label] == text] for text in words.values()}
    return "; ".join(text + f" ({', '.join(labels)})" * (len(owners) > 1) for text, labels in owners.items())


def _notes(fits: dict[str, Fit], level: float) -> list[str]:
    notes = [
        f"In brackets: {_by_fit({label: fit._facts(level)['Intervals'] for label, fit in fits.items()})}.",
        f"The correlation is {_by_fit({label: f'the {fit._spec.meaning}' for label, fit in fits.items()})}.",
    ]
    if curves := list(dict.fromkeys(name for fit in fits.values() for name in _shaped(fit, "curve"))):
        notes.append(f"Where it is a curve in {display.joined(curves)}, an average slope can hide a peak.")
    return notes


def _relabelled(section: _Section, conditions: Mapping[str, row_labels.Conditions]) -> _Section:
    labels = row_labels.new_labels(conditions)
    return {fit: {labels[fit].get(name, name): cell for name, cell in own.items()} for fit, own in section.items()}


def _rows(section: _Section) -> list[markup.Row]:
    names = dict.fromkeys(name for own in section.values() for name in own)
    return [[str(name), *(own.get(name, "") for own in section.values())] for name in names]


def table(*fits: Fit, format: str = "text", level: float = 0.95, digits: int = 2, **named: Fit) -> str:
    """A table for a paper, with a column for each fit: its average correlation, effects, coefficients and model.

    If a label means different things in two fits, as ``g[T.c]`` does with different reference levels, each meaning
    gets a row of its own that says what differs.

    Parameters
    ----------
    *fits, **named : Fit
        Labelled by their method, or by their keyword. A dict gives labels of any text.
    format : {"text", "markdown", "latex", "html"}
        Names are escaped, so they stay text. The LaTeX is a ``tabular`` and its notes. It needs no package for
        Greek letters, subscripts, superscripts, and the usual accents, units and mathematical signs. For other
        scripts, such as Cyrillic or Chinese, a comment at its top says what the document needs.
    level : float
        The intervals' probability.
    digits : int
        Decimals. A narrow interval gets more.
    """
    write = markup.WRITERS[arguments.choice("format", format, markup.WRITERS)]
    level, digits = arguments.probability("level", level), arguments.whole("digits", digits, 1, 7)
    warn_of_unreliable(by_label := labelled(fits, named))
    by_label = {f"{label}{'' if fit.reliable else ' (not reliable)'}": fit for label, fit in by_label.items()}
    with ignoring("This result comes from a fit", FitWarning):
        columns = {label: _column(fit, level, digits) for label, fit in by_label.items()}

    of_responses = {label: meanings.of_responses(fit._spec) for label, fit in by_label.items()}
    of_coefficients = row_labels.coefficient_conditions(by_label)
    sections = {}
    for title in (_CORRELATION, _EFFECTS, _COEFFICIENTS, _MODEL):
        section = {label: column[title] for label, column in columns.items()}
        if title == _COEFFICIENTS:
            section = _relabelled(section, of_coefficients)
        elif title != _MODEL:
            conditions = {label: dict.fromkeys(own, of_responses[label]) for label, own in section.items()}
            section = _relabelled(section, conditions)
        if rows := _rows(section):
            sections[title] = rows
    notes = _notes(by_label, level) + row_labels.interaction_notes(of_coefficients)
    return write(markup.Table(header=["", *by_label], sections=sections, notes=notes))
