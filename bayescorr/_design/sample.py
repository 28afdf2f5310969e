"""From a model's formulas and the user's table to the rows and columns that it uses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note
from bayescorr._design import censoring, columns, counts
from bayescorr._design.censoring import Rule
from bayescorr._design.expressions import Uses
from bayescorr._design.formula import Terms, is_computed, parse_terms, shown, split_formula
from bayescorr._design.survey import Survey, design_columns
from bayescorr._engine.jit import Array
from bayescorr._tables.containers import as_frame, has_labels
from bayescorr._tables.lookup import first_row, header_for, is_factor, respelled


class Formulas(NamedTuple):
    """Everything that a model says about columns."""

    responses: list[Terms]
    beta: Terms
    margins: dict[str, Terms | None]  # by part; None for the default
    weights: str | None
    censored: Mapping[int, Rule] = MappingProxyType({})  # by response

    @property
    def flags(self) -> dict[str, tuple[str, ...]]:
        """Each column of censoring flags, with the columns of its response."""
        return {c.how: self.responses[r].uses.columns for r, c in self.censored.items() if isinstance(c.how, str)}

    @property
    def right_sides(self) -> list[Terms]:
        return [self.beta, *filter(None, self.margins.values())]

    @property
    def uses(self) -> Uses:
        """What the right-hand sides read."""
        return _union(self.right_sides)

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(name for terms in self.right_sides for name in terms.groups))

    @property
    def not_covariates(self) -> list[str]:
        return [*_union(self.responses).columns, *filter(None, [self.weights]), *self.flags]

    @property
    def used(self) -> list[str]:
        names = (*_union(self.responses).columns, *self.uses.columns, *self.groups, *self.not_covariates)
        return list(dict.fromkeys(names))

    def labelled_sides(self) -> Iterator[tuple[str, Terms]]:
        yield from (("the formula", terms) for terms in (*self.responses, self.beta))
        yield from ((f"{part[:-1]}=", terms) for part, terms in self.margins.items() if terms)


def _union(sides: Sequence[Terms]) -> Uses:
    uses = Uses()
    for terms in sides:
        uses |= terms.uses
    return uses


def _check_headers(formulas: Formulas, source: pd.DataFrame) -> None:
    for name in formulas.used:
        header_for(name, list(source.columns))


def read_formulas(
    formula: str, margins: dict[str, Any], weights: str | None, censored: Any, survey: Survey | None, data: Any,
    by_formulaic: bool, notes: list[Note],
) -> tuple[Formulas, pd.DataFrame]:  # fmt: skip
    """The parsed formulas, and the table with its headers spelled as they spell them."""
    source = as_frame(data)
    left, right = split_formula(formula, by_formulaic)

    def parsed(others: Sequence[str]) -> Formulas:
        beta = parse_terms(right, "the formula", others, by_formulaic)
        parts = {
            part: None if text is None else parse_terms(text, f"{part[:-1]}=", others, by_formulaic)
            for part, text in margins.items()
        }
        return Formulas(left, beta, parts, weights)

    formulas = parsed(())
    removed = [one.removed.strip("`") for terms in formulas.right_sides for one in terms.lookalikes if terms.has_dot]
    source = respelled(source, formulas.used + removed)
    _check_headers(formulas, source)
    rules, source = censoring.read_rules(censored, left, source, has_labels(data), notes)
    formulas = formulas._replace(censored=rules)
    if any(terms.has_dot for terms in formulas.right_sides):
        taken = formulas.not_covariates + ([] if survey is None else design_columns(survey, list(source.columns)))
        taken += [name for rule in rules.values() for name in rule.limit_columns]
        formulas = parsed([name for name in source.columns if name not in taken])
        _check_headers(formulas := formulas._replace(censored=rules), source)
    return formulas, source


def _is_measurement(factor: Any, frame: pd.DataFrame) -> bool:
    """Whether a power or a ratio of a factor could be meant."""
    if is_computed(factor):
        return not factor.expr.startswith("C(") and not set(factor.expr) & set("<>")
    column = frame.get(shown(factor.expr))
    return column is not None and not is_factor(column) and column.nunique() > 2


def lookalike_notes(formulas: Formulas, frame: pd.DataFrame, headers: Sequence[str] | None) -> list[Note]:
    """Warnings about operators that do not do what they seem to. `headers` is None if the table is not at hand."""
    texts: dict[str, str] = {}
    for where, terms in formulas.labelled_sides():
        for factor, text, removed in terms.lookalikes:
            excluded = terms.has_dot and removed and (headers is None or removed.strip("`") in headers)
            if not excluded and (factor is None or _is_measurement(factor, frame)):
                texts.setdefault(text, where)
    return [Note(DataWarning, f"In {where}, {text}") for text, where in texts.items()]


def _complete_rows(frame: pd.DataFrame, formulas: Formulas, missing: str) -> tuple[pd.DataFrame, int]:
    gaps = frame.isna()
    incomplete = gaps.any(axis=1)
    if missing == "partial":
        first, second = (list(terms.uses.columns) for terms in formulas.responses)
        needed = [name for name in frame if name not in first + second or name in formulas.uses.columns]
        incomplete = gaps[needed].any(axis=1) | (gaps[first].any(axis=1) & gaps[second].any(axis=1))
    if missing == "raise" and incomplete.any():
        name = gaps.any().idxmax()
        raise BayescorrError(
            f"Column {name!r} is missing: {first_row(frame[name], gaps[name])}. Fill it, or use missing='drop'."
        )
    if incomplete.all():
        cause = (
            f"column {gaps.sum().idxmax()!r} has {gaps.sum().max():,} missing values" if len(frame) else "it is empty"
        )
        raise BayescorrError(f"The table has too few rows: none is complete, as {cause}.")
    return frame[~incomplete] if incomplete.any() else frame, int(incomplete.sum())


def used_rows(
    formulas: Formulas, source: pd.DataFrame, missing: str, stored: bool, inside: Array | None, notes: list[Note]
) -> tuple[pd.DataFrame, int]:
    """The tidied rows that count, indexed by position in `source`, and how many had gaps.

    The columns of a `stored` fit were tidied when it was made, and are taken as they are. Rows that are not
    `inside` a subpopulation are left out, and not counted.
    """
    uses, used = formulas.uses, formulas.used
    declared = uses.factors | {name for name in formulas.groups if name not in uses.columns}
    dated = (uses | _union(formulas.responses)).dates
    tidied = {
        name: source[name].reset_index(drop=True)
        if stored
        else columns.interpret(source[name], name in declared, notes, name in dated)
        for name in used
        if name not in formulas.flags
    }
    for name, described in formulas.flags.items():
        if name in (*uses.columns, *_union(formulas.responses).columns):
            raise BayescorrError(f"{name!r} holds the flags of censored=, so it cannot be in a formula. Remove it.")
        tidied[name] = censoring.tidy_flags(source[name], tidied[described[0]])
    frame = pd.DataFrame(tidied, copy=False)
    frame, n_dropped = _complete_rows(frame if inside is None else frame[inside], formulas, missing)
    frame = pd.DataFrame({name: columns.settle(frame[name], name in declared) for name in used}, copy=False)
    if not stored:
        frame = censoring.on_limits(formulas.censored, frame)
    frame = censoring.at_limits(formulas.censored, frame)
    if formulas.weights is not None:
        frame = counts.counted_rows(frame, formulas.weights)
        responses = [terms.uses.columns for terms in formulas.responses]
        notes += counts.sampling_weight_notes(frame, formulas.weights, responses, [*uses.columns, *formulas.groups])
    return frame, n_dropped


def checked_covariates(frame: pd.DataFrame, uses: Uses, weights: Array, notes: list[Note]) -> pd.DataFrame:
    for name in uses.columns:
        if is_factor(frame[name]):
            frame = frame.assign(**{name: frame[name].cat.remove_unused_categories()})
            notes += columns.rare_level_notes(frame[name], weights)
        columns.check_covariate(frame[name], name in uses.factors, name in uses.dates)
    return frame
