"""New rows, as the data of the PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, Note, announce
from bayescorr._bayes import inputs, labels
from bayescorr._design import profiles
from bayescorr._design.flexible import for_new_rows
from bayescorr._design.matrix import Encoder
from bayescorr._engine.jit import Array
from bayescorr._fits.rows import make_rows
from bayescorr._problem.spec import Spec


def _conformed(spec: Spec, encoder: Encoder, new: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    names = encoder.terms.uses.columns
    complete = profiles.conform(new, spec.frame, names, spec.uses.factors, notes)
    if len(complete) < len(new):
        row = int(np.setdiff1d(np.arange(len(new)), complete.index)[0])
        name = next(name for name in names if profiles.gaps_in(new[name].iloc[[row]], pd.Index([]))[0])
        raise BayescorrError(
            f"Column {name!r} of the new data is missing in data row {row + 1} (position {row}). "
            "Fill it or drop the row."
        )
    return complete


def _codes(spec: Spec, label: str, new: pd.DataFrame) -> Array:
    grouping = spec.groupings[label]
    if not set(grouping.levels) <= set(new.columns):
        return np.full(len(new), -1)
    if ((codes := grouping.locate(new)) < 0).any():
        row = int(np.argmin(codes))
        raise BayescorrError(
            f"Data row {row + 1} (position {row}) is in none of the fitted groups of {label!r}, and the PyMC model has "
            "no coefficients for a new one. Leave out that column, for a typical group; or use a fit's predict()."
        )
    return codes


def new_data(spec: Spec, data: Any) -> dict[str, Array]:
    new, notes, result = make_rows(spec, data).frame, list[Note](), dict[str, Array]()
    if spec.flexible:
        encoder = spec.encoders["beta"]
        both = encoder.variables(
            pd.concat(
                [spec.frame[list(encoder.terms.uses.columns)], _conformed(spec, encoder, new, [])], ignore_index=True
            )
        )
        curves = for_new_rows(both, spec.problem.weights, len(new))
    for name, block in inputs.with_designs(spec).items():
        if name in spec.flexible:
            result[inputs.design(name)] = curves[: len(block.names)].T
        else:
            rows = _conformed(spec, spec.encoders[name], new, notes)
            result[inputs.design(name)] = spec.encoders[name].matrix(rows)[:, block.hidden :]
            notes += spec.reaches[name].notes(rows)
    for own in labels.pooled(spec):
        result[inputs.index(own.group)] = _codes(spec, own.pool.terms[0].label, new)
    for name, (effects, j) in inputs.slopes(spec).items():
        result[inputs.design(name)] = effects.encoder.matrix(_conformed(spec, effects.encoder, new, notes))[:, j]
    announce(tuple(dict.fromkeys(notes)))
    others = {inputs.WEIGHT: np.ones(len(new)), inputs.FITTED_ROW: np.full(len(new), -1)}
    return {name: (result | others)[name] for name in inputs.fitted(spec)}
