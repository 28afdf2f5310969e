"""The columns of a scan, from a table, an array or a sparse matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._design.columns import interpret
from bayescorr._engine.jit import Array
from bayescorr._scan.rows import paired_rows
from bayescorr._tables.answers import non_answers
from bayescorr._tables.containers import as_column, as_frame, has_labels, is_table
from bayescorr._tables.lookup import header_for, is_factor

NOT_MEASUREMENTS = "it holds labels or dates"


class Source:
    """Named columns, whose values are read only when they are needed."""

    def __init__(self, values: Any, names: Iterable[Hashable], rows: Any = slice(None)) -> None:
        self.values, self.names, self.rows = values, list(names), rows
        self.places: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            self.places.setdefault(str(name).strip(), []).append(j)

    def find(self, name: Any, where: str) -> list[int]:
        return self.places.get(str(name).strip()) or self.places[header_for(str(name), self.places, where)]

    def read(self, j: int) -> Array | str:
        """A column as numbers, with NaN for a gap; or why it has none."""
        if sparse.issparse(self.values):
            return self.values[:, [j]].toarray()[self.rows, 0].astype(float)
        if isinstance(self.values, np.ndarray):
            return self.values[self.rows, j].astype(float)
        try:
            column = interpret(self.values.iloc[:, j], False, [])
        except BayescorrError as error:
            return str(error).partition(". ")[0].replace(f"Column {self.values.columns[j]!r}", "it", 1).rstrip(".")
        if is_factor(column) and column.cat.ordered:
            column = column.cat.codes.where(column.notna())
        if is_factor(column) or column.dtype.kind == "M":
            return NOT_MEASUREMENTS
        return column.to_numpy(float, na_value=np.nan)[self.rows]


def is_matrix(given: Any) -> bool:
    return sparse.issparse(given) or is_table(given) or (hasattr(given, "__array__") and np.ndim(given) == 2)


def of_table(table: Any, frame: pd.DataFrame, rows: Any = slice(None)) -> Source:
    """`frame` is the table as `as_frame` gives it. A pandas frame's labels stay as they were, numbers included."""
    own = isinstance(table, pd.DataFrame) and table.shape[1] == frame.shape[1] and table.columns.nlevels == 1
    return Source(frame, table.columns if own else frame.columns, rows)


def _check_rows(shape: tuple[int, int], what: str, n: int) -> None:
    if shape[0] != n:
        remedy = "Transpose it, with .T." if shape[1] == n else "Give each the same rows, in the same order."
        raise BayescorrError(f"{what} has {shape[0]:,} rows, and the covariates have {n:,}. {remedy}")


def beside(
    matrix: Any, what: str, covariates: pd.DataFrame, labelled: bool, names: Any, notes: list[Note], first: int = 0
) -> Source:
    """A table or a matrix whose rows are those of the covariates. Columns without names are numbered from `first`."""
    if is_table(matrix):
        frame = as_frame(matrix)
        rows = paired_rows(covariates, frame, labelled and has_labels(matrix), what, notes)
        if rows is None:
            _check_rows(frame.shape, what, len(covariates))
        return of_table(matrix, frame, slice(None) if rows is None else rows)
    if np.dtype(matrix.dtype).kind not in "biuf" or np.ma.isMaskedArray(matrix):
        values: Any = as_frame(dict(enumerate(np.asanyarray(matrix).T)))
    else:
        values = sparse.csc_array(matrix, copy=True) if sparse.issparse(matrix) else np.array(matrix, order="F")
    _check_rows(values.shape, what, len(covariates))
    names = range(first, first + values.shape[1]) if names is None else as_column(names, "names=").tolist()
    if len(names) != values.shape[1]:
        raise BayescorrError(f"names= has {len(names):,} names for {values.shape[1]:,} columns. Give one for each.")
    return Source(values, names)


class Column(NamedTuple):
    source: Source
    place: int

    def read(self) -> Array | str:
        return self.source.read(self.place)


def non_answer_notes(columns: list[Column]) -> list[Note]:
    """One warning for all the ordered columns that rank a category such as "Don't know"."""
    names = []
    unranked = []
    for source, place in columns:
        if not isinstance(source.values, pd.DataFrame):
            continue
        column = source.values.iloc[:, place]
        if is_factor(column) and column.cat.ordered:
            found = [level for level in non_answers(column.cat.categories.tolist()) if (column == level).any()]
            if found:
                names.append(source.names[place])
                unranked += found
    if not names:
        return []
    text = (
        f"{listing(dict.fromkeys(unranked), 5)} is ranked among the categories of {listing(names, 5)}, but looks like "
        "no answer. If so, make it missing, as with na= when a file is read."
    )
    return [Note(DataWarning, text)]


def distinct_names(columns: list[Column], notes: list[Note]) -> list[Hashable]:
    """The columns' names, with a number after each repeat of one."""
    names = [column.source.names[column.place] for column in columns]
    taken, repeated = set(names), [name for name, count in Counter(names).items() if count > 1]
    seen: set[Hashable] = set()
    for j, name in enumerate(names):
        if name in seen:
            names[j] = next(new for k in range(2, len(names) + 2) if (new := f"{name} ({k})") not in taken)
            taken.add(names[j])
        seen.add(name)
    if repeated:
        text = (
            f"More than one column is named {listing(repeated, 3)}. The later ones have a number in the results, as in "
            f"'{repeated[0]} (2)'."
        )
        notes.append(Note(DataWarning, text))
    return names
