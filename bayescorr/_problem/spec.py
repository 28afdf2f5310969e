"""From the arguments of `Model` to a checked, complete description of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments, limits
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._base.process import one_thread
from bayescorr._design import columns, matrix, responses
from bayescorr._design.basis import Design, PenalisedTerm
from bayescorr._design.expressions import Uses
from bayescorr._design.formula import Terms, is_computed
from bayescorr._design.matrix import Transforms
from bayescorr._design.sample import Formulas, lookalike_notes, read_formulas, used_rows
from bayescorr._engine.jit import Array
from bayescorr._families import family_for, get_family
from bayescorr._families.base import Family
from bayescorr._families.links import get_link
from bayescorr._families.margins.base import Reading, Response
from bayescorr._families.parts import Regression
from bayescorr._problem.layout import make_problem
from bayescorr._problem.problem import Problem
from bayescorr._tables.containers import as_frame, coded_levels, has_labels
from bayescorr._tables.lookup import is_factor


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
    formulas: Formulas
    source: pd.DataFrame  # the user's whole table
    labelled: bool  # whether its index is the user's own, and not just a count of its rows
    frame: pd.DataFrame  # the rows and columns used, tidied, and indexed by position in `source`
    responses: tuple[Response, ...]
    transforms: Transforms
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


def _response_column(
    terms: Terms, frame: pd.DataFrame, weights: Array, transforms: Transforms, notes: list[Note]
) -> pd.Series:
    factor = terms.formula[0].factors[0]
    if not is_computed(factor):
        return frame[terms.uses.columns[0]]
    x = matrix.build(terms, frame, "a response", weights, transforms, notes)[1]
    if x.shape[1] != 1:
        raise BayescorrError(f"The response {factor.expr!r} gives {x.shape[1]} columns, but must give one.")
    return pd.Series(x[:, 0], frame.index, name=factor.expr)


def _terms_by_part(family: Family, formulas: Formulas, names: list[str]) -> dict[str, Terms]:
    terms, parts = {"beta": formulas.beta}, {part.name: part for part in family.parts if isinstance(part, Regression)}
    for r, margin in enumerate(family.margins):
        mean, scale = formulas.margins[f"mean{r + 1}"], formulas.margins[f"scale{r + 1}"]
        if part := parts.get(f"mean{r + 1}"):  # it has an intercept unless told otherwise, or if thresholds need one
            terms[part.name] = mean if mean and not part.intercept_in else (mean or formulas.beta).with_intercept()
        if scale is None:
            continue
        if scale.groups or not scale.has_intercept:
            raise BayescorrError(
                "scale= takes ordinary terms with an intercept: without one the fit would depend on the "
                "response's units, and varying intercepts belong in the correlation or the means."
            )
        if f"scale{r + 1}" in parts:
            terms[f"scale{r + 1}"] = scale
        elif scale.uses.columns:
            raise BayescorrError(
                f"scale= does not apply to the {margin.kind} response {names[r]!r}: its spread is fixed by its "
                "category probabilities. Leave scale= out, or give a pair with '1' for this response."
            )
    return terms


def _grouping(frame: pd.DataFrame, name: str, n_obs: float) -> tuple[PenalisedTerm, pd.Index]:
    codes, levels = pd.factorize(frame[name], sort=True)
    if not 2 <= len(levels) <= limits.GROUPS:
        raise BayescorrError(
            f"(1 | {name}) needs from 2 to {limits.GROUPS:,} groups, but {name!r} has {len(levels):,}. "
            "Choose another grouping column."
        )
    if len(levels) == n_obs:
        raise BayescorrError(f"Every row has its own value of {name!r}, so it forms no groups. Leave it out.")
    return PenalisedTerm("group", name, np.ones(len(levels)), codes=codes), pd.Index(list(levels))


def check_margins(family: Family, margins: str, penalised: bool = False) -> bool:
    """Whether the margins are plug-in ones; refuses them where they are not defined."""
    plugin = arguments.choice("margins", margins, ("joint", "plugin")) == "plugin"
    if plugin and (family.plugin is None or penalised):
        what = "smooths or varying intercepts" if penalised else f"the {family.label} family"
        raise BayescorrError(
            f"Plug-in margins are not defined for {what}: the first stage is plain least squares or logistic "
            "regression, on independent rows. Use margins='joint'."
        )
    return plugin


def _check_rows(n_obs: float, n_parameters: int) -> None:
    if n_obs <= n_parameters:
        raise BayescorrError(
            f"There are too few rows: {n_obs:.0f} complete observations for {n_parameters} parameters. "
            "Use more rows, fewer terms or a lower k in a smooth; an ID column used as a factor is a common cause."
        )


def _read_options(options: Options, data: Any, by_formulaic: bool) -> tuple[Formulas, pd.DataFrame]:
    arguments.choice("missing", options.missing, ("drop", "raise"))
    if options.weights is not None and not isinstance(options.weights, str):
        raise BayescorrError("weights= must name a column of frequency counts. Add the counts to the table.")
    margins = {
        f"{role}{r + 1}": None if (role, text) == ("scale", "1") else text
        for role in ("mean", "scale")
        for r, text in enumerate(_pair(role, getattr(options, role)))
    }
    return read_formulas(options.formula, margins, options.weights, as_frame(data), by_formulaic)


def _checked_covariates(frame: pd.DataFrame, uses: Uses, weights: Array, notes: list[Note]) -> pd.DataFrame:
    for name in uses.columns:
        if is_factor(frame[name]):
            frame = frame.assign(**{name: frame[name].cat.remove_unused_categories()})
            notes += columns.rare_level_notes(frame[name], weights)
        columns.check_covariate(frame[name], name in uses.factors, name in uses.dates)
    return frame


def _readings(family: Family, event: Any, data: Any, notes: list[Note]) -> list[Reading]:
    events = _pair("event", event)
    if not isinstance(event, list | tuple) and any(margin.has_event for margin in family.margins):
        events = [event if margin.has_event else None for margin in family.margins]
    return [Reading(each, coded_levels(data), notes) for each in events]


def _observed(
    formulas: Formulas, frame: pd.DataFrame, weights: Array, transforms: Transforms, notes: list[Note]
) -> list[pd.Series]:
    observed = [_response_column(terms, frame, weights, transforms, notes) for terms in formulas.responses]
    for column in observed:
        responses.check_varies(column)
        if column.name in formulas.uses.columns:
            raise BayescorrError(f"{column.name!r} is both a response and a covariate. Remove it from the terms.")
    return observed


def _designs(
    by_part: dict[str, Terms], family: Family, frame: pd.DataFrame, weights: Array, transforms: Transforms,
    notes: list[Note],
) -> tuple[dict[str, matrix.Encoder], dict[str, Design]]:  # fmt: skip
    """Each part's encoder and working columns. Parts with the same terms share them."""
    built: dict[str, tuple[matrix.Encoder, Array, str]] = {}
    keys = {part: repr((terms.formula, terms.smooths)) for part, terms in by_part.items()}
    for part, terms in by_part.items():
        what = "the correlation" if part == "beta" else f"{part[:-1]}="
        if keys[part] not in built:
            built[keys[part]] = (*matrix.build(terms, frame, what, weights, transforms, notes), what)
    encoders = {part: replace(built[key][0], terms=by_part[part]) for part, key in keys.items()}
    if not encoders["beta"].names:
        raise BayescorrError("The correlation has no terms. Write '~ 1' for a constant correlation.")
    _check_rows(weights.sum(), sum(len(encoders[p.name].names) if p.name in encoders else 1 for p in family.parts))
    bases = {key: encoder.design(x, weights, what) for key, (encoder, x, what) in built.items()}
    return encoders, {part: bases[key] for part, key in keys.items()}


@one_thread()
def make_spec(options: Options, data: Any, stored: Transforms | None = None) -> Spec:
    """Check a model and lay it out. For a saved fit, `stored` has what its transforms learned."""
    link, transforms, notes = get_link(options.link), stored or Transforms({}), list[Note]()
    chosen = None if isinstance(options.family, str) and options.family == "auto" else get_family(options.family)
    formulas, source = _read_options(options, data, transforms.by_formulaic)
    frame, n_dropped = used_rows(formulas, source, options.missing, stored is not None, notes)
    notes += lookalike_notes(formulas, frame, list(source.columns))
    weights = np.ones(len(frame)) if options.weights is None else frame[options.weights].to_numpy(float)
    _check_rows(weights.sum(), 3)

    observed = _observed(formulas, frame, weights, transforms, notes)
    frame = _checked_covariates(frame, formulas.uses, weights, notes)
    family = chosen or family_for(observed)
    described, y = responses.encode(observed, family.margins, _readings(family, options.event, data, notes))
    frame = frame.assign(**{str(c.name): m.to_keep(c) for c, m in zip(observed, family.margins) if is_factor(c)})
    plugin = check_margins(
        family, options.margins, any(terms.groups or terms.smooths for terms in formulas.right_sides)
    )

    by_part = _terms_by_part(family, formulas, [response.name for response in described])
    encoders, designs = _designs(by_part, family, frame, weights, transforms, notes)
    groups = {name: _grouping(frame, name, weights.sum()) for name in formulas.groups}
    for part, terms in by_part.items():
        varying = tuple(groups[name][0] for name in terms.groups)
        designs[part] = designs[part]._replace(penalised=designs[part].penalised + varying)
    problem = make_problem(family, link, plugin, y, weights, designs, described)
    return Spec(
        options, formulas, source, has_labels(data), frame, described, transforms, encoders, formulas.uses,
        {name: levels for name, (_, levels) in groups.items()}, problem, n_dropped, tuple(dict.fromkeys(notes)),
    )  # fmt: skip
