"""Check the two responses, and have their margins code them as numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, listing
from bayescorr._engine.jit import Array
from bayescorr._families.margins.base import Margin, Reading, Response


def check_varies(column: pd.Series) -> None:
    if pd.api.types.is_datetime64_any_dtype(column):
        raise BayescorrError(f"The response {column.name!r} holds dates. Give it a unit with days() or years().")
    if (column == column.iloc[0]).all():
        raise BayescorrError(
            f"The response {column.name!r} is constant: every row used has {listing(column[:1])}. "
            "A correlation needs two responses that vary."
        )


def _check_distinct(y: Array, responses: tuple[Response, ...]) -> None:
    z = y - y.mean(axis=0)
    z /= np.abs(z).max(axis=0)
    if (z[:, 0] @ z[:, 1]) ** 2 > (1 - 1e-13) * (z[:, 0] @ z[:, 0]) * (z[:, 1] @ z[:, 1]):
        raise BayescorrError(
            f"The responses {responses[0].name!r} and {responses[1].name!r} are duplicates: one is a copy "
            "or a linear function of the other, so their correlation is exactly 1 or -1. Choose two "
            "different responses."
        )


def encode(
    columns: Sequence[pd.Series], margins: Sequence[Margin], readings: Sequence[Reading]
) -> tuple[tuple[Response, ...], Array]:
    """Each response's description, and the values or codes as an (n, 2) array."""
    for column, margin, reading in zip(columns, margins, readings):
        if reading.event is not None and not margin.has_event:
            raise BayescorrError(f"event= names a value of a binary response, but {column.name!r} is {margin.kind}.")
    responses, values = zip(*(m.encode(column, reading) for column, m, reading in zip(columns, margins, readings)))
    _check_distinct(y := np.column_stack(values), responses)
    return responses, y
