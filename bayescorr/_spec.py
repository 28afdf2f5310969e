"""From the arguments of `Model` to a checked, complete description of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr import _limits, _options
from bayescorr._design import columns, matrix, responses
from bayescorr._design.basis import orthonormalise
from bayescorr._design.expressions import Uses
from bayescorr._design.formula import Terms, parse_terms, split_formula
from bayescorr._design.table import as_frame, first_row, require
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError, Note, listing
from bayescorr._families import family_for, get_family
from bayescorr._families.base import Family
from bayescorr._families.links import get_link
from bayescorr._problem import Groups, Problem, make_problem


class Options(NamedTuple):
    """The arguments of `Model`, other than the data and the priors."""

    formula: str
    family: Any
    link: str
    mean: Any
    scale: Any
    margins: str
    weights: str | None
    missing: str
    event: Any


@dataclass(frozen=True, eq=False)
class Spec:
    options: Options
    source: pd.DataFrame  # the user's whole table
    frame: pd.DataFrame  # the rows and columns used, tidied, and indexed by position in `source`
    responses: tuple[responses.Response, ...]
    encoders: dict[str, matrix.Encoder]
    uses: Uses  # of the right-hand sides
    group_levels: dict[str, pd.Index]
    problem: Problem
    n_dropped: int
    notes: tuple[Note, ...]

    @property
    def names(self) -> tuple[str, str]:
        return self.responses[0].name, self.responses[1].name


def _pair(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value, value]
    if len(value) != 2:
        raise BayescorrError(f"{name}={value!r} must be one value, or a pair with one for each response.")
    return list(value)


def _complete_rows(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, int]:
    gaps = frame.isna()
    incomplete = gaps.any(axis=1)
    if options.missing == "raise" and incomplete.any():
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


def _counted_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    counts = frame[name]
    numeric = pd.api.types.is_numeric_dtype(counts)
    bad = (counts < 0) | (counts % 1 != 0) | (counts > 1e15) if numeric else np.ones(len(counts), bool)
    if bad.any():
        raise BayescorrError(
            f"The weights {name!r} must be frequency counts (whole numbers of 0 or more), but have "
            f"{first_row(counts, bad)}. Survey and precision weights are not supported."
        )
    if not counts.any():
        raise BayescorrError(f"The weights {name!r} are all zero. At least some rows must count.")
    return frame[counts > 0]


def _response_column(terms: Terms, frame: pd.DataFrame) -> pd.Series:
    factor = terms.formula[0].factors[0]
    if factor.eval_method.value == "lookup":
        return frame[factor.expr]
    x = matrix.build(terms, frame, "a response")[1]
    if x.shape[1] != 1:
        raise BayescorrError(f"The response {factor.expr!r} gives {x.shape[1]} columns, but must give one.")
    return pd.Series(x[:, 0], frame.index, name=factor.expr)


def _terms_by_part(
    family: Family, beta: Terms, margins: Mapping[str, Terms | None], names: list[str]
) -> dict[str, Terms]:
    terms = {"beta": beta}
    for r, kind in enumerate(family.kinds):
        mean, scale = margins[f"mean{r + 1}"], margins[f"scale{r + 1}"]
        # Unless told otherwise a mean has an intercept. An ordinal one needs it to place its thresholds.
        terms[f"mean{r + 1}"] = mean if mean and kind != "ordinal" else (mean or beta).with_intercept()
        if scale is None:
            continue
        if scale.groups or not scale.has_intercept:
            raise BayescorrError(
                "scale= takes ordinary terms with an intercept: without one the fit would depend on the "
                "response's units, and varying intercepts belong in the correlation or the means."
            )
        if kind == "continuous":
            terms[f"scale{r + 1}"] = scale
        elif len(scale.formula) > 1:
            raise BayescorrError(
                f"scale= does not apply to the {kind} response {names[r]!r}: its spread is fixed by its "
                "category probabilities. Leave scale= out, or give a pair with '1' for this response."
            )
    return terms


def _group_codes(frame: pd.DataFrame, name: str) -> tuple[Array, pd.Index]:
    codes, levels = pd.factorize(frame[name], sort=True)
    if not 2 <= len(levels) <= _limits.GROUPS:
        raise BayescorrError(
            f"(1 | {name}) needs from 2 to {_limits.GROUPS:,} groups, but {name!r} has {len(levels):,}. "
            "Choose another grouping column."
        )
    return codes, pd.Index(list(levels))


def check_margins(family: Family, margins: str, grouped: bool = False) -> bool:
    """Whether the margins are plug-in ones; refuses them where they are not defined."""
    plugin = _options.choice("margins", margins, ("joint", "plugin")) == "plugin"
    if plugin and (family.plugin is None or grouped):
        raise BayescorrError(
            "Plug-in margins are not defined for "
            f"{'varying intercepts' if grouped else f'the {family.label} family'}: the first stage is least "
            "squares or logistic regression, on independent rows. Use margins='joint'."
        )
    return plugin


def _check_rows(n_obs: float, n_parameters: int) -> None:
    if n_obs <= n_parameters:
        raise BayescorrError(
            f"There are too few rows: {n_obs:.0f} complete observations for {n_parameters} parameters. "
            "Use more rows or fewer terms; an ID column used as a factor is a common cause."
        )


def make_spec(options: Options, data: Any) -> Spec:
    link = get_link(options.link)
    _options.choice("missing", options.missing, ("drop", "raise"))
    chosen = None if isinstance(options.family, str) and options.family == "auto" else get_family(options.family)
    if options.weights is not None and not isinstance(options.weights, str):
        raise BayescorrError("weights= must name a column of frequency counts. Add the counts to the table.")
    source = as_frame(data)
    left, right = split_formula(options.formula)
    outcomes = left[0].uses | left[1].uses
    weights_column = () if options.weights is None else (options.weights,)
    others = [name for name in source.columns if name not in outcomes.columns + weights_column]
    beta = parse_terms(right, "the formula", others)
    margins = {
        f"{role}{r + 1}": None
        if text is None or (role, text) == ("scale", "1")
        else parse_terms(text, f"{role}=", others)
        for role in ("mean", "scale")
        for r, text in enumerate(_pair(role, getattr(options, role)))
    }
    uses, group_names = Uses(), {}
    for terms in (beta, *filter(None, margins.values())):
        uses |= terms.uses
        group_names.update(dict.fromkeys(terms.groups))
    used = list(dict.fromkeys((*outcomes.columns, *uses.columns, *group_names, *weights_column)))
    require(source, used)

    notes: list[Note] = []
    declared = uses.factors | {name for name in group_names if name not in uses.columns}
    frame = pd.DataFrame({name: columns.interpret(source[name], name in declared, notes) for name in used}, copy=False)
    frame, n_dropped = _complete_rows(frame, options)
    frame = pd.DataFrame({name: columns.settle(frame[name], name in declared) for name in used}, copy=False)
    if options.weights is not None:
        frame = _counted_rows(frame, options.weights)
    weights = np.ones(len(frame)) if options.weights is None else frame[options.weights].to_numpy(float)
    _check_rows(weights.sum(), 3)

    observed = [_response_column(terms, frame) for terms in left]
    for column in observed:
        responses.check_varies(column)
        if column.name in uses.columns:
            raise BayescorrError(f"{column.name!r} is both a response and a covariate. Remove it from the terms.")
    for name in uses.columns:
        if columns.is_factor(frame[name]):
            frame = frame.assign(**{name: frame[name].cat.remove_unused_categories()})
            notes += columns.rare_level_notes(frame[name], weights)
        columns.check_covariate(frame[name], name in uses.factors, name in uses.dates)
    family = chosen or family_for([responses.guess_kind(column) for column in observed])
    events = _pair("event", options.event)
    if not isinstance(options.event, list | tuple) and "binary" in family.kinds:
        events = [options.event if kind == "binary" else None for kind in family.kinds]
    coded = [responses.encode(*arguments, notes) for arguments in zip(observed, family.kinds, events)]
    described, y = tuple(response for response, _ in coded), np.column_stack([values for _, values in coded])
    responses.check_distinct(y, described)
    plugin = check_margins(family, options.margins, bool(group_names))

    names = [response.name for response in described]
    by_part = _terms_by_part(family, beta, margins, names)
    built: dict[str, tuple[matrix.Encoder, Array, str]] = {}
    keys = {part: repr(terms.formula) for part, terms in by_part.items()}
    for part, terms in by_part.items():
        what = "the correlation" if part == "beta" else f"{part[:-1]}="
        if keys[part] not in built:
            built[keys[part]] = (*matrix.build(terms, frame, what), what)
    encoders = {part: matrix.Encoder(by_part[part], built[key][0].spec) for part, key in keys.items()}
    if not encoders["beta"].names:
        raise BayescorrError("The correlation has no terms. Write '~ 1' for a constant correlation.")
    _check_rows(weights.sum(), sum(len(encoders[p.name].names) if p.name in encoders else 1 for p in family.parts))
    bases = {key: orthonormalise(x, weights, encoder.names, what) for key, (encoder, x, what) in built.items()}
    del built

    groups = {name: _group_codes(frame, name) for name in group_names}
    if lone := [name for name in groups if len(groups[name][1]) == weights.sum()]:
        raise BayescorrError(f"Every row has its own value of {listing(lone)}, so it forms no groups. Leave it out.")
    problem = make_problem(
        family, link, plugin, y, weights,
        {part: bases[key] for part, key in keys.items()},
        [Groups(part, name, groups[name][0]) for part, terms in by_part.items() for name in terms.groups],
        [response.levels for response in described],
        names,
    )  # fmt: skip
    levels = {name: levels for name, (_, levels) in groups.items()}
    return Spec(options, source, frame, described, encoders, uses, levels, problem, n_dropped, tuple(notes))
