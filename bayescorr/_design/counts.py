"""A column of frequency counts, and whether it looks like a survey's sampling weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note
from bayescorr._engine.jit import Array
from bayescorr._tables.lookup import first_row

_LARGE_COUNT = 10
_FEWEST_ROWS = 40
_MANY_REPEATS = 5  # rows for each combination of the responses and the covariates
_LEAST_FILLED = 0.3  # share of those combinations that a table of large counts has


def counted_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows whose count is above zero."""
    counts = frame[name]
    numeric = pd.api.types.is_numeric_dtype(counts)
    bad = (counts < 0) | (counts % 1 != 0) | (counts > 1e15) if numeric else np.ones(len(counts), bool)
    if bad.any():
        raise BayescorrError(
            f"The weights {name!r} must be frequency counts (whole numbers of 0 or more), but have "
            f"{first_row(counts, bad)}. For sampling weights, use survey=bayescorr.Survey(weights={name!r}). "
            "Precision weights are not supported."
        )
    if not counts.any():
        raise BayescorrError(f"The weights {name!r} are all zero. At least some rows must count.")
    return frame[counts > 0]


def _patterns(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """A code for each combination of values in some columns."""
    if not names:
        return np.zeros(len(frame), int)
    return frame.groupby(list(dict.fromkeys(names)), observed=True, dropna=False, sort=False).ngroup().to_numpy()


def _is_a_cross_table(frame: pd.DataFrame, responses: Sequence[Sequence[str]], covariates: Sequence[str]) -> bool:
    """Whether the rows are the cells of a table that crosses the two responses, perhaps by unused columns too.

    Where counts are large, such a table has most pairs of responses at each value of the covariates, and how often it
    has a pair says nothing of their association. A list of people has few of the pairs, or has them as they occur.
    """
    rows = pd.DataFrame(
        {
            "first": _patterns(frame, responses[0]),
            "second": _patterns(frame, responses[1]),
            "profile": _patterns(frame, covariates),
        }
    )
    cells = rows.value_counts()
    if cells.mean() < _MANY_REPEATS:
        return bool(len(cells) > _LEAST_FILLED * rows.nunique().astype(float).prod())
    with_first = cells.groupby(["profile", "first"]).transform("sum")
    with_second = cells.groupby(["profile", "second"]).transform("sum")
    expected = with_first * with_second / cells.groupby("profile").transform("sum")
    chi_squared = (cells**2 / expected).sum() - len(rows)
    df = (rows.groupby("profile").nunique() - 1).prod(axis=1).sum()
    return bool(chi_squared <= df / 2 + 1e-6)


def sampling_weight_notes(
    frame: pd.DataFrame, name: str, responses: Sequence[Sequence[str]], covariates: Sequence[str]
) -> list[Note]:
    """A warning if the weights are large, though the rows are not a table of counts.

    A table of counts that has many empty cells also has many counts of 1 or 2.
    """
    counts = frame[name].to_numpy(float)
    are_large = len(counts) >= _FEWEST_ROWS and np.median(counts) >= _LARGE_COUNT and np.mean(counts <= 2) < 0.08
    if not are_large or _is_a_cross_table(frame, responses, covariates):
        return []
    text = (
        f"weights= takes {name!r} for frequency counts, so these {len(counts):,} rows stand for {counts.sum():,.0f} "
        "observations. They look like sampling weights, and if so, every interval is about "
        f"{np.sqrt(counts.mean()):.0f} times too narrow. For those, use survey=bayescorr.Survey(weights={name!r}) in "
        "place of frequency counts."
    )
    return [Note(DataWarning, text)]
