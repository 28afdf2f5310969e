"""Compute and check the two responses, and have their margins code them as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, Note, listing
from bayescorr._design import censoring, matrix
from bayescorr._design.formula import Terms, is_computed
from bayescorr._design.matrix import Transforms
from bayescorr._design.sample import Formulas
from bayescorr._engine.jit import Array
from bayescorr._families.margins.base import Margin, Reading, Response
from bayescorr._families.states import EXACT, LEFT, MISSING, RIGHT, Pairs
from bayescorr._tables.lookup import is_factor


class Column(NamedTuple):
    values: pd.Series  # in the rows that have it
    states: Array  # in all rows


def _computed(
    terms: Terms, frame: pd.DataFrame, weights: Array, transforms: Transforms, notes: list[Note]
) -> pd.Series:
    factor = terms.formula[0].factors[0]
    if not is_computed(factor):
        return frame[terms.uses.columns[0]]
    truths = [name for name, c in frame.items() if is_factor(c) and c.cat.categories.inferred_type == "boolean"]
    x = matrix.build(terms, frame.astype(dict.fromkeys(truths, bool)), "a response", weights, transforms, notes)[1]
    if x.shape[1] != 1:
        raise BayescorrError(f"The response {factor.expr!r} gives {x.shape[1]} columns, but must give one.")
    return pd.Series(x[:, 0], frame.index, name=factor.expr)


def _check_varies(column: pd.Series) -> None:
    if pd.api.types.is_datetime64_any_dtype(column):
        raise BayescorrError(f"The response {column.name!r} holds dates. Give it a unit with days() or years().")
    if (column == column.iloc[0]).all():
        raise BayescorrError(
            f"The response {column.name!r} is constant: every row used has {listing(column[:1])}. "
            "A correlation needs two responses that vary."
        )


def read(
    formulas: Formulas, frame: pd.DataFrame, weights: Array, transforms: Transforms, notes: list[Note]
) -> list[Column]:
    seen = [frame[list(terms.uses.columns)].notna().all(axis=1).to_numpy() for terms in formulas.responses]
    if not (seen[0] & seen[1]).any():
        names = listing(map(censoring.response_name, formulas.responses))
        raise BayescorrError(f"No row has both of {names}, so they have no correlation to estimate. Check the columns.")
    result = []
    for r, terms in enumerate(formulas.responses):
        own = frame[[*terms.uses.columns, *formulas.flags]]
        own, states = own if seen[r].all() else own[seen[r]], np.where(seen[r], EXACT, MISSING)
        column = _computed(terms, own, weights[seen[r]], transforms, notes)
        if r in formulas.censored:
            column, states[seen[r]] = censoring.censor(formulas.censored[r], column, own, notes)
        _check_varies(column)
        if column.name in formulas.uses.columns:
            raise BayescorrError(f"{column.name!r} is both a response and a covariate. Remove it from the terms.")
        result.append(Column(column, states))
    return result


def _check_distinct(y: Array, responses: tuple[Response, ...], ranked: bool) -> None:
    if ranked:  # then any function that keeps the order is a copy
        y = np.column_stack([np.unique(column, return_inverse=True)[1] for column in y.T]).astype(float)
    if len(y) < 3 or not np.ptp(y, axis=0).all():
        return
    z = y - y.mean(axis=0)
    z /= np.abs(z).max(axis=0)
    if (z[:, 0] @ z[:, 1]) ** 2 > (1 - 1e-13) * (z[:, 0] @ z[:, 0]) * (z[:, 1] @ z[:, 1]):
        raise BayescorrError(
            f"The responses {responses[0].name!r} and {responses[1].name!r} are duplicates: one is a copy "
            f"or a {'monotone' if ranked else 'linear'} function of the other, so their correlation is exactly 1 or "
            "-1. Choose two different responses."
        )


def encode(
    columns: Sequence[Column], margins: Sequence[Margin], readings: Sequence[Reading]
) -> tuple[tuple[Response, ...], Pairs]:
    """Each response's description, and the values or codes with their states."""
    states = np.column_stack([column.states for column in columns])
    y, responses = np.full(states.shape, np.nan), []
    for r, ((column, own), margin, reading) in enumerate(zip(columns, margins, readings)):
        if reading.event is not None and not margin.has_event:
            raise BayescorrError(f"event= names a value of a binary response, but {column.name!r} is {margin.kind}.")
        if not margin.continuous and np.isin(own, (LEFT, RIGHT)).any():
            raise BayescorrError(
                f"censored= does not apply to the {margin.kind} response {column.name!r}, whose end categories are "
                "open already. Leave it out, or use family='rank'."
            )
        response, y[own != MISSING, r] = margin.encode(column, reading)
        responses.append(response)
    paired = y[(states != MISSING).all(axis=1)] if states.any() else y
    _check_distinct(paired, tuple(responses), any(margin.is_ranked for margin in margins))
    return tuple(responses), Pairs(y, states)
