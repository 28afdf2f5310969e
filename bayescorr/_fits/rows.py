"""The rows at which a fit predicts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, FitWarning, Note, announce, listing, warn
from bayescorr._base.process import one_thread
from bayescorr._design import profiles
from bayescorr._design.arrays import named_array
from bayescorr._design.formula import Terms
from bayescorr._design.groups import Effects
from bayescorr._design.matrix import Encoder
from bayescorr._engine.jit import Array
from bayescorr._families.links import MEASURES, Link, RankLink
from bayescorr._problem.spec import Spec
from bayescorr._tables.containers import as_frame
from bayescorr._tables.lookup import header_for


class Rows(NamedTuple):
    q: Array  # the correlation's design, in the working basis; NaN in a row with a missing value
    frame: pd.DataFrame  # the covariates and groups
    link: Link  # from the linear predictor to what is predicted
    varying: Array  # the working column that each of the correlation's grouped terms multiplies

    def take(self, rows: Any) -> Rows:
        return Rows(self.q[rows], self.frame.iloc[rows], self.link, self.varying[rows])

    def slabs(self, n_draws: int) -> Iterator[slice]:
        """Slices small enough that draws x rows stays a few megabytes."""
        size = max(1, 2**20 // n_draws)
        return (slice(start, start + size) for start in range(0, len(self.q), size))


def on_complete(function: Callable[..., Array], *rows: Rows) -> Array:
    """A function of some rows, with a column for each; NaN for a row that has a missing value."""
    complete = ~np.any([np.isnan(each.q[:, 0]) for each in rows], axis=0)
    if complete.all():
        return function(*rows)
    if not complete.any():
        raise BayescorrError("Every pair of rows has a missing value. Fill them.")
    known = function(*(each.take(complete) for each in rows))
    result = np.full((len(known), len(complete)), np.nan)
    result[:, complete] = known
    return result


def _design(spec: Spec, part: str, new: pd.DataFrame, notes: list[Note]) -> Array:
    encoder = spec.encoders[part]
    complete = profiles.conform(new, spec.frame, encoder.terms.uses.columns, spec.uses.factors, notes)
    q = _encoded(encoder, spec.problem.blocks[part].basis.to_user, complete, len(new))
    if len(complete):
        notes += spec.reaches[part].notes(complete)
    return q


def _varying_design(spec: Spec, effects: Effects, new: pd.DataFrame) -> Array:
    complete = profiles.conform(new, spec.frame, effects.encoder.terms.uses.columns, spec.uses.factors, [])
    return _encoded(effects.encoder, effects.design.basis.to_user, complete, len(new))


def _encoded(encoder: Encoder, to_user: Array, complete: pd.DataFrame, n_rows: int) -> Array:
    """The working design of some rows, with NaN in those that are not among the `complete` ones."""
    q = np.full((n_rows, len(to_user)), np.nan)
    if len(complete):
        q[complete.index] = encoder.matrix(complete) @ to_user
    return q


def _link_to(spec: Spec, measure: str) -> Link:
    family, link = spec.problem.family, spec.problem.link
    if arguments.choice("measure", measure, ("rho", *MEASURES)) == "rho":
        return link
    if measure not in family.measures:
        raise BayescorrError(
            f"measure={measure!r} does not follow from the rho of the {family.label} family. Choose from "
            f"{listing(('rho', *family.measures))}, or use family={'probit' if family.discrete else 'rank'!r}."
        )
    return RankLink(**asdict(link), measure=MEASURES[measure])


def _check_nesting(terms: Terms, new: pd.DataFrame) -> None:
    """A column that names inner groups would be ignored without that of the outer ones."""
    whole = [term.by for term in terms.varying if set(term.by) <= set(new.columns)]
    idle = set(new.columns) - {*terms.uses.columns, *(name for by in whole for name in by)}
    for term in terms.varying:
        if term.by[-1] in idle:
            absent = next(name for name in term.by if name not in new)
            raise BayescorrError(
                f"The groups of {term.by[-1]!r} lie within those of {absent!r}, so give that column too, in a plot "
                "with at=. Or give neither, for a typical group."
            )


@one_thread()
def make_rows(spec: Spec, data: Any, measure: str = "rho") -> Rows:
    """New rows, or with None the fitted ones."""
    link = _link_to(spec, measure)
    terms, effects, notes = spec.encoders["beta"].terms, spec.effects["beta"], list[Note]()
    names = list(dict.fromkeys(terms.uses.columns + terms.groups))
    if data is None:
        frame = spec.frame[names].set_axis(spec.source.index[spec.frame.index])
        q = spec.problem.design("beta").T
        return Rows(q, frame, link, np.hstack([q[:, :0], *(each.design.q.T for each in effects)]))
    is_matrix = isinstance(data, np.ndarray) and not data.dtype.names
    new = profiles.as_fitted(named_array(data, terms.uses.columns) if is_matrix else as_frame(data), spec.frame)
    q = _design(spec, "beta", new, notes)
    for name in terms.groups:
        if name in new:
            q[profiles.gaps_in(new[header_for(name, list(new.columns), "the new data")], spec.group_levels[name])] = (
                np.nan
            )
    gaps = np.isnan(q[:, 0])
    if gaps.all() or (gaps.any() and spec.options.missing == "raise"):
        row = int(np.argmax(gaps))
        name = next(name for name in names if name in new and profiles.gaps_in(new[name].iloc[[row]], pd.Index([]))[0])
        raise BayescorrError(
            f"Column {name!r} of the new data is missing in data row {row + 1} (position {row}). "
            "Fill it or drop the row."
        )
    announce(notes)
    _check_nesting(terms, new)
    varying = (_varying_design(spec, each, new) for each in effects)
    return Rows(q, new, link, np.hstack([q[:, :0], *varying]))


def changed_frame(frame: pd.DataFrame, name: str, values: pd.Series) -> pd.DataFrame:
    """Some rows with other values of one covariate: one for all, or one for each."""
    frame = frame.reset_index(drop=True)
    frame[name] = values.iloc[np.arange(len(frame)) % len(values)].reset_index(drop=True)
    return frame


def changed_rows(spec: Spec, rows: Rows, name: str, values: pd.Series) -> Rows:
    """Fitted rows with other values of one covariate, as in `changed_frame`."""
    frame = changed_frame(rows.frame, name, values)
    q = spec.encoders["beta"].matrix(frame) @ spec.problem.blocks["beta"].basis.to_user
    varying = (each.encoder.matrix(frame) @ each.design.basis.to_user for each in spec.effects["beta"])
    return Rows(q, frame, rows.link, np.hstack([q[:, :0], *varying]))


def paired(first: Rows, second: Rows) -> tuple[Rows, Rows]:
    sizes = len(first.q), len(second.q)
    if sizes[0] != sizes[1] and 1 not in sizes:
        raise BayescorrError(
            f"The two profiles have {sizes[0]} and {sizes[1]} rows. Give as many of each, or one row on one side."
        )
    return first.take(np.arange(max(sizes)) % sizes[0]), second.take(np.arange(max(sizes)) % sizes[1])


def feasible_range(spec: Spec, theta: Array, new: pd.DataFrame) -> tuple[Array, Array] | None:
    """The range of rho that the fitted margins allow in new rows, if it is bounded and they say enough."""
    problem, means = spec.problem, ("mean1", "mean2")
    if problem.family.bound_kernel is None or any(
        set(spec.encoders[m].terms.uses.columns) - set(new.columns) for m in means
    ):
        return None
    return problem.family.bounds({m: _design(spec, m, new, []) @ theta[problem.blocks[m].at] for m in means})


def warn_if_impossible(spec: Spec, theta: Array, rows: Rows) -> None:
    bounds = feasible_range(spec, theta, rows.frame)
    if bounds is None:
        return
    rho = spec.problem.link.rho(rows.q @ theta[: spec.problem.n_beta])
    if (outside := np.flatnonzero((rho < bounds[0] - 1e-6) | (rho > bounds[1] + 1e-6))).size:
        k = outside[0]
        warn(
            FitWarning,
            f"In {len(outside)} of the new rows, rho is outside the range that the fitted binary margins "
            f"allow: at position {k} it is {rho[k]:.3f}, and the range is {bounds[0][k]:.3f} to "
            f"{bounds[1][k]:.3f}. The model does not extend that far; predict nearer the data, or use "
            "family='probit'.",
        )
