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
from bayescorr._design.basis import Design, PenalisedTerm, orthonormalise
from bayescorr._design.expressions import Uses
from bayescorr._design.flexible import flexible_designs
from bayescorr._design.formula import Terms
from bayescorr._design.matrix import Transforms
from bayescorr._design.sample import Formulas, lookalike_notes, read_formulas, used_rows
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


def _flexible_parts(family: Family, options: Options) -> tuple[str, ...]:
    return tuple(
        f"{role}{r + 1}"
        for role in ("mean", "scale")
        for r, given in enumerate(_pair(role, getattr(options, role)))
        if given is None and family.margins[r].is_ranked
    )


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


def _read_options(options: Options, data: Any, by_formulaic: bool, notes: list[Note]) -> tuple[Formulas, pd.DataFrame]:
    arguments.choice("missing", options.missing, ("drop", "partial", "raise"))
    if options.weights is not None and not isinstance(options.weights, str):
        raise BayescorrError("weights= must name a column of frequency counts. Add the counts to the table.")
    margins = {
        f"{role}{r + 1}": None if (role, text) == ("scale", "1") else text
        for role in ("mean", "scale")
        for r, text in enumerate(_pair(role, getattr(options, role)))
    }
    return read_formulas(options.formula, margins, options.weights, options.censored, data, by_formulaic, notes)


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


def _with_groups(
    designs: dict[str, Design], by_part: dict[str, Terms], groups: dict[str, PenalisedTerm], beta: Terms
) -> dict[str, Design]:
    """A mean that has no terms of its own has the correlation's groups."""
    result = {}
    for part, design in designs.items():
        names = by_part[part].groups if part in by_part else beta.groups * part.startswith("mean")
        result[part] = design._replace(penalised=design.penalised + tuple(groups[name] for name in names))
    return result


@one_thread()
def make_spec(options: Options, data: Any, stored: Transforms | None = None) -> Spec:
    """Check a model and lay it out. For a saved fit, `stored` has what its transforms learned."""
    link, transforms, notes = get_link(options.link), stored or Transforms({}), list[Note]()
    chosen = None if isinstance(options.family, str) and options.family == "auto" else get_family(options.family)
    formulas, source = _read_options(options, data, transforms.by_formulaic, notes)
    options = options._replace(censored={rule.key: rule.how for rule in formulas.censored.values()} or None)
    frame, n_dropped = used_rows(formulas, source, options.missing, stored is not None, notes)
    notes += lookalike_notes(formulas, frame, list(source.columns))
    weights = np.ones(len(frame)) if options.weights is None else frame[options.weights].to_numpy(float)
    _check_rows(weights.sum(), 3)

    observed = responses.read(formulas, frame, weights, transforms, notes)
    frame, values = _checked_covariates(frame, formulas.uses, weights, notes), [column.values for column in observed]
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
    groups = {name: _grouping(frame, name, weights.sum()) for name in formulas.groups}
    designs = _with_groups(designs, by_part, {name: term for name, (term, _) in groups.items()}, formulas.beta)
    problem = make_problem(family, link, plugin, pairs, weights, designs, described)
    return Spec(
        options, formulas, source, has_labels(data), frame, described, transforms, encoders, flexible, formulas.uses,
        {name: levels for name, (_, levels) in groups.items()}, problem, n_dropped, tuple(dict.fromkeys(notes)),
    )  # fmt: skip
