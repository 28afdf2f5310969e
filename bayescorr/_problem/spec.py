"""From the arguments of `Model` to a checked, complete description of it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._base.process import one_thread
from bayescorr._design import cells, matrix, responses
from bayescorr._design.basis import Design, orthonormalise
from bayescorr._design.expressions import Uses
from bayescorr._design.flexible import flexible_designs
from bayescorr._design.formula import Terms
from bayescorr._design.groups import Effects, Grouping, make_effects
from bayescorr._design.matrix import Transforms
from bayescorr._design.reach import Reach
from bayescorr._design.sample import Formulas, checked_covariates, lookalike_notes, read_formulas, used_rows
from bayescorr._design.survey import Sampled, Survey, read_design, rows_to_fit
from bayescorr._engine.jit import Array
from bayescorr._families import family_for, get_family
from bayescorr._families.base import Family
from bayescorr._families.links import get_link
from bayescorr._families.margins.base import Reading, Response
from bayescorr._families.parts import Regression
from bayescorr._families.states import MISSING
from bayescorr._problem.layout import make_problem
from bayescorr._problem.problem import Problem
from bayescorr._tables.containers import coded_levels, has_labels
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
    censored: Any = None  # in a `Spec`, each response has limits or the name of a column of flags
    survey: Survey | None = None


class Stored(NamedTuple):
    """What a saved fit knows that its rows do not tell."""

    transforms: Transforms
    sampled: Sampled | None
    correlated: bool  # False if it is from before format 4, when varying intercepts were all independent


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
    flexible: tuple[str, ...]  # the parts that have the default columns of a rank margin, and no encoder
    uses: Uses  # of the right-hand sides
    effects: dict[str, tuple[Effects, ...]]  # by part, in the order of its penalised terms
    problem: Problem
    n_dropped: int
    notes: tuple[Note, ...]
    sampled: Sampled | None  # a survey's weights and clusters

    @property
    def names(self) -> tuple[str, str]:
        return self.responses[0].name, self.responses[1].name

    @property
    def groupings(self) -> dict[str, Grouping]:
        return {each.term.label: each.grouping for effects in self.effects.values() for each in effects}

    @property
    def group_levels(self) -> dict[str, pd.Index]:
        """Those of each grouping column."""
        levels = {name: own for grouping in self.groupings.values() for name, own in grouping.levels.items()}
        return {name: levels[name] for name in self.formulas.groups if name in levels}

    @property
    def leaks(self) -> bool:
        """Whether both means' intercepts vary independently, as they do in a fit from before format 4."""
        pools = [pool for pool in self.problem.pools if pool.terms[0].is_mean_intercept]
        return len({pool.terms[0].label for pool in pools}) < len(pools)

    @property
    def within(self) -> str:
        """Words to follow "correlation", if the means vary by group."""
        labels = dict.fromkeys(term.label for term in self.problem.groupings if term.is_mean_intercept)
        return f" within groups of {' and '.join(labels)}" if labels and not self.leaks else ""

    @property
    def meaning(self) -> str:
        """What rho is."""
        return self.problem.family.meaning + self.within

    @property
    def caution(self) -> str | None:
        """Words for every table and plot, if rho is not the plain correlation of the observed values."""
        latent = self.problem.family.caution
        return f"{'latent ' * bool(latent)}rho{self.within}" if self.within else latent

    @property
    def counts(self) -> Array:
        """The observations that each row holds."""
        return np.ones(len(self.frame)) if self.sampled else self.problem.weights

    @cached_property
    def reaches(self) -> dict[str, Reach]:
        """How far the smooths of each part are informed. A row that lacks a response says nothing about rho."""
        reaches = {}
        for name, encoder in self.encoders.items():
            part = self.problem.blocks[name].part
            if part.response is None:
                weights, needed = self.problem.paired_weights, "both responses"
            else:
                weights, needed = self.problem.observed(part).weights, repr(self.names[part.response])
            reaches[name] = Reach.of(encoder, self.frame, weights > 0, needed)
        return reaches


def _pair(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value, value]
    if len(value) != 2:
        raise BayescorrError(f"{name}={value!r} must be one value, or a pair with one for each response.")
    return list(value)


def _terms_by_part(family: Family, formulas: Formulas, names: list[str]) -> dict[str, Terms]:
    """The terms of each part that has some. The default mean and spread of a rank margin have none."""
    terms, parts = {"beta": formulas.beta}, {part.name: part for part in family.parts if isinstance(part, Regression)}
    for r, margin in enumerate(family.margins):
        mean, scale = formulas.margins[f"mean{r + 1}"], formulas.margins[f"scale{r + 1}"]
        if (part := parts.get(f"mean{r + 1}")) and (mean or not margin.is_ranked):
            # It has an intercept unless told otherwise, or if it has no zero of its own.
            as_given = mean and not (part.intercept_in or margin.is_ranked)
            terms[part.name] = mean if mean and as_given else (mean or formulas.beta).with_intercept()
        if scale is None:
            continue
        if not scale.has_intercept:
            raise BayescorrError("scale= needs an intercept, or the fit would depend on the response's units. Add it.")
        if f"scale{r + 1}" in parts:
            terms[f"scale{r + 1}"] = scale
        elif scale.uses.columns or scale.varying:
            raise BayescorrError(
                f"scale= does not apply to the {margin.kind} response {names[r]!r}: its spread is fixed by its "
                "category probabilities. Leave scale= out, or give a pair with '1' for this response."
            )
    return terms


def _flexible_parts(family: Family, options: Options) -> tuple[str, ...]:
    return tuple(
        f"{role}{r + 1}"
        for role in ("mean", "scale")
        for r, given in enumerate(_pair(role, getattr(options, role)))
        if given is None and family.margins[r].is_ranked
    )


def check_margins(family: Family, margins: str, penalised: bool = False, incomplete: bool = False) -> bool:
    """Whether the margins are plug-in ones; refuses them where they are not defined."""
    plugin = arguments.choice("margins", margins, ("joint", "plugin")) == "plugin"
    if plugin and (family.plugin is None or penalised or incomplete):
        what = "censored responses or incomplete pairs" if incomplete else f"the {family.label} family"
        what = "smooths or varying intercepts" if penalised else what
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


def _read_options(
    options: Options, data: Any, stored: Stored | None, notes: list[Note]
) -> tuple[Formulas, pd.DataFrame]:
    arguments.choice("missing", options.missing, ("drop", "partial", "raise"))
    if not (options.survey is None or isinstance(options.survey, Survey)):
        raise BayescorrError(
            "survey= must look like bayescorr.Survey(weights='weight', strata='stratum', cluster='psu')."
        )
    if options.weights is not None and not isinstance(options.weights, str):
        raise BayescorrError("weights= must name a column of frequency counts. Add the counts to the table.")
    margins = {
        f"{role}{r + 1}": None if (role, text) == ("scale", "1") else text
        for role in ("mean", "scale")
        for r, text in enumerate(_pair(role, getattr(options, role)))
    }
    survey = options.survey if stored is None else None  # a saved fit has its design, and not the design's columns
    by_formulaic = stored is not None and stored.transforms.by_formulaic
    return read_formulas(options.formula, margins, options.weights, options.censored, survey, data, by_formulaic, notes)


def _check_survey(options: Options, formulas: Formulas) -> None:
    if options.weights is not None:
        raise BayescorrError("weights= is for frequency counts, and cannot go with survey=. Use Survey(weights=...).")
    if formulas.groups:
        raise BayescorrError(
            f"Terms that vary by {formulas.groups[0]!r} need a posterior, which has no design-based meaning. Leave "
            "them out, as the survey's clusters allow for dependence between rows; or leave out survey=."
        )


def _rows(
    options: Options, formulas: Formulas, source: pd.DataFrame, stored: Stored | None, notes: list[Note]
) -> tuple[pd.DataFrame, int, Sampled | None]:
    """The rows to fit, how many had gaps, and how they were sampled."""
    if (survey := options.survey) is None or stored is not None:
        frame, n_dropped = used_rows(formulas, source, options.missing, stored is not None, None, notes)
        return frame, n_dropped, stored.sampled if stored else None
    _check_survey(options, formulas)
    inside = rows_to_fit(survey, source, notes)
    frame, n_dropped = used_rows(formulas, source, options.missing, False, inside, notes)
    return frame, n_dropped, read_design(survey, source, frame.index.to_numpy(), notes)


def _readings(family: Family, event: Any, data: Any, notes: list[Note]) -> list[Reading]:
    events = _pair("event", event)
    if not isinstance(event, list | tuple) and any(margin.has_event for margin in family.margins):
        events = [event if margin.has_event else None for margin in family.margins]
    return [Reading(each, coded_levels(data), notes) for each in events]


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
    bases = {}
    for key, (encoder, x, what) in built.items():
        try:
            bases[key] = encoder.design(x, weights, what)
        except BayescorrError as error:
            raise cells.empty_cell_error(encoder, frame, what) or error from None
    return encoders, {part: bases[key] for part, key in keys.items()}


def _check_informed(designs: dict[str, Design], states: Array, weights: Array, names: list[str]) -> None:
    """With incomplete pairs, each part's terms must vary in the rows that say something about it."""
    seen = states != MISSING
    for part, (basis, q, *_) in designs.items():
        rows = seen.all(axis=1) if part == "beta" else seen[:, int(part[-1]) - 1]
        if not rows.all():
            which = "both responses" if part == "beta" else repr(names[int(part[-1]) - 1])
            what = f"{'the correlation' if part == 'beta' else part[:-1] + '='}, in the rows that have {which},"
            free = slice(basis.n_free)
            x = q[free, rows].T @ basis.from_user[free, free]
            x[np.abs(x) < 1e-10 * np.abs(basis.from_user[free, free]).max(axis=0, initial=0)] = 0.0
            orthonormalise(x, weights[rows], basis.names[free], what)


def _effects(
    parts: Iterable[str], by_part: dict[str, Terms], frame: pd.DataFrame, weights: Array, transforms: Transforms,
    notes: list[Note],
) -> dict[str, tuple[Effects, ...]]:  # fmt: skip
    """What varies by group in each part. A mean that has no terms of its own has the correlation's."""
    default = by_part["beta"].varying
    varying = {part: by_part[part].varying if part in by_part else default * part.startswith("mean") for part in parts}
    distinct = {term.text: term for terms in varying.values() for term in terms}
    made = {text: make_effects(term, frame, weights, transforms, notes) for text, term in distinct.items()}
    return {part: tuple(made[term.text] for term in terms) for part, terms in varying.items()}


def _with_effects(design: Design, effects: tuple[Effects, ...], correlated: bool) -> Design:
    terms = (term if correlated else term._replace(pool=None) for each in effects for term in each.penalised)
    return design._replace(penalised=(*design.penalised, *terms))


@one_thread()
def make_spec(options: Options, data: Any, stored: Stored | None = None) -> Spec:
    """Check a model and lay it out."""
    link, transforms, notes = get_link(options.link), stored.transforms if stored else Transforms({}), list[Note]()
    chosen = None if isinstance(options.family, str) and options.family == "auto" else get_family(options.family)
    formulas, source = _read_options(options, data, stored, notes)
    options = options._replace(censored={rule.key: rule.how for rule in formulas.censored.values()} or None)
    frame, n_dropped, sampled = _rows(options, formulas, source, stored, notes)
    notes += lookalike_notes(formulas, frame, list(source.columns))
    counts = np.ones(len(frame)) if options.weights is None else frame[options.weights].to_numpy(float)
    weights = sampled.weights if sampled else counts
    _check_rows(weights.sum(), 3)

    observed = responses.read(formulas, frame, weights, transforms, notes)
    frame, values = checked_covariates(frame, formulas.uses, counts, notes), [column.values for column in observed]
    family = chosen or family_for(values)
    described, pairs = responses.encode(observed, family.margins, _readings(family, options.event, data, notes))
    kept = {str(c.name): m.to_keep(frame[c.name]) for c, m in zip(values, family.margins) if is_factor(c)}
    frame, names = frame.assign(**kept), [response.name for response in described]
    penalised = any(terms.groups or terms.smooths for terms in formulas.right_sides)
    plugin = check_margins(family, options.margins, penalised, incomplete=bool(np.any(pairs.states)))

    by_part, flexible = _terms_by_part(family, formulas, names), _flexible_parts(family, options)
    encoders, designs = _designs(by_part, family, frame, weights, transforms, notes)
    _check_informed(designs, np.asarray(pairs.states), weights, names)
    if flexible:
        by_role = flexible_designs(encoders["beta"].variables(frame), weights)
        designs |= {part: by_role[part[:-1]] for part in flexible}
    effects = _effects(designs, by_part, frame, weights, transforms, notes)
    designs = {
        part: _with_effects(d, effects[part], stored is None or stored.correlated) for part, d in designs.items()
    }
    problem = make_problem(family, link, plugin, pairs, weights, designs, described)
    return Spec(
        options, formulas, source, has_labels(data), frame, described, transforms, encoders, flexible, formulas.uses,
        effects, problem, n_dropped, tuple(dict.fromkeys(notes)),
        sampled,
    )  # fmt: skip
