"""Which row of a table of responses belongs to each row of the covariates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note
from bayescorr._tables.containers import matching_rows
from bayescorr._tables.labels import is_heading_of_labels
from bayescorr._tables.spellings import Names, as_names, match_names

Places = tuple[int, ...]  # for each row of the covariates, a row of the responses


def _has_row_numbers(table: pd.DataFrame, n_rows: int) -> bool:
    """Whether the index may be no more than positions in a table of this many rows."""
    index = table.index
    return index.name is None and index.dtype.kind in "iu" and bool(index.isin(range(n_rows)).all())


def _is_key(name: str, column: pd.Series) -> bool:
    if column.dtype.kind in "iu":
        return is_heading_of_labels(name) and column.is_unique
    return pd.api.types.is_string_dtype(column) and column.is_unique


def _sample_names(table: pd.DataFrame, n_rows: int) -> Iterator[tuple[str, Names]]:
    """The index and the columns that could name the samples, each with words for it."""
    if table.index.is_unique and not _has_row_numbers(table, n_rows):
        yield "index", Names(as_names(table.index))
    for j, (name, dtype) in enumerate(table.dtypes.items()):
        may_be_key = dtype.kind == "O" or is_heading_of_labels(name)
        if may_be_key and _is_key(name, table.iloc[:, j]):
            yield f"column {name!r}", Names(as_names(table.iloc[:, j]))


def _joins(covariates: pd.DataFrame, responses: pd.DataFrame) -> dict[Places, str]:
    """Each way in which sample names give every row of the covariates a row of responses, with words for it."""
    n_rows = max(len(covariates), len(responses))
    joins: dict[Places, str] = {}
    of_responses = list(_sample_names(responses, n_rows))
    if not of_responses:
        return joins
    for ours, wanted in _sample_names(covariates, n_rows):
        for theirs, given in of_responses:
            match = match_names(wanted, given)
            if match.n_found == len(covariates):
                joins.setdefault(tuple(match.places), f"its {theirs} with the covariates' {ours}")
    return joins


def _only_join(joins: dict[Places, str], what: str, notes: list[Note]) -> np.ndarray:
    if len(joins) > 1:
        first, second, *_ = joins.values()
        raise BayescorrError(
            f"The rows of {what} could be joined in two ways: {first}, or {second}. Make the samples' names the "
            "index of both tables, with .set_index()."
        )
    ((places, how),) = joins.items()
    text = (
        f"The rows of {what} are not those of the covariates in the same order, and were matched by joining {how}. "
        "Check that those name the samples. If both tables are in the same order, there is no warning."
    )
    notes.append(Note(DataWarning, text))
    return np.array(places)


def paired_rows(
    covariates: pd.DataFrame, responses: pd.DataFrame, both_have_an_index: bool, what: str, notes: list[Note]
) -> np.ndarray | None:
    """The position in `responses` of each row of the covariates; None if the rows pair by position."""
    n_rows = max(len(covariates), len(responses))
    both_are_named = not any(_has_row_numbers(table, n_rows) for table in (covariates, responses))
    indexes_decide = both_are_named and covariates.index.isin(responses.index).any()
    joins = {} if indexes_decide else _joins(covariates, responses)
    if tuple(range(len(responses))) in joins:
        return None
    agrees_with_index = False
    if joins and both_have_an_index and responses.index.is_unique:
        agrees_with_index = tuple(responses.index.get_indexer(covariates.index)) in joins
    if joins and not agrees_with_index:
        return _only_join(joins, what, notes)
    if not both_have_an_index:
        return None
    return matching_rows(covariates.index, responses.index, what, "the covariates", notes)
