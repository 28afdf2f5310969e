"""The rows that meet a survey's subpopulation condition.

As in R and SQL, a comparison with a missing value is unknown. "True or unknown" is true, "false and unknown" is false,
and a row is in the subpopulation only if its whole condition is true.
"""

from __future__ import annotations

import ast
import re
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing, suggestion
from bayescorr._design import columns
from bayescorr._design.compute import Calculator
from bayescorr._design.expressions import inspect_expression, syntax_tree
from bayescorr._engine.jit import Array
from bayescorr._tables import dates
from bayescorr._tables.lookup import fold, header_for, headers_like, is_factor

Constant: TypeAlias = str | int | float


class _Truth(NamedTuple):
    """A condition in each row."""

    known: pd.arrays.BooleanArray  # missing where it is unknown
    if_gaps_differ: Array  # what it would be if a missing value were unequal to everything, as it is in pandas


class _Condition:
    def __init__(self, text: str, source: pd.DataFrame, notes: list[Note]) -> None:
        self.text = text
        self.source = source
        self.notes = notes
        self.names_with_gaps: list[str] = []

    def truth(self, node: ast.expr) -> _Truth:
        match node:
            case ast.BinOp(op=ast.BitAnd()):
                left, right = self.truth(node.left), self.truth(node.right)
                return _Truth(left.known & right.known, left.if_gaps_differ & right.if_gaps_differ)
            case ast.BinOp(op=ast.BitOr()):
                left, right = self.truth(node.left), self.truth(node.right)
                return _Truth(left.known | right.known, left.if_gaps_differ | right.if_gaps_differ)
            case ast.UnaryOp(op=ast.Invert() | ast.Not()):
                inner = self.truth(node.operand)
                return _Truth(~inner.known, ~inner.if_gaps_differ)
        return self._simple(node)

    def _simple(self, node: ast.expr) -> _Truth:
        """One comparison, or one column of true and false."""
        expression = ast.unparse(node)
        constants = _constants_by_column(node)
        frame = pd.DataFrame(index=range(len(self.source)))
        for name in inspect_expression(expression).columns:
            frame[name] = self._column(name, constants.get(name, []))
        self.names_with_gaps += frame.columns[frame.isna().any()].tolist()
        frame = frame.dropna()
        for name, column in frame.items():
            is_whole = pd.api.types.is_integer_dtype(column)  # a long ID would lose digits as a float
            frame[name] = _beside_constants(columns.settle(column, is_whole), node)
        try:
            values = np.asarray(Calculator(frame, {}).compute(expression))
        except (ValueError, TypeError) as error:
            raise BayescorrError(f"Cannot compute subpopulation={self.text!r}: {error}") from None
        is_negative = isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.NotEq | ast.NotIn)
        return self.in_all_rows(values, frame.index, is_negative)

    def in_all_rows(self, values: Array, rows: pd.Index, is_negative: bool = False) -> _Truth:
        """From its values in the rows that have no gap."""
        if values.shape != (len(rows),) or not set(pd.unique(values)) <= {0, 1}:
            raise BayescorrError(
                f"subpopulation={self.text!r} must be true or false in each row. Write a condition, such as "
                "\"sex == 'female'\", and put each part that & or | joins in its own brackets."
            )
        known = pd.Series(values.astype(bool), rows, "boolean").reindex(range(len(self.source))).array
        return _Truth(known, known.to_numpy(bool, na_value=is_negative))

    def _column(self, name: str, constants: list[Constant]) -> pd.Series:
        """A column, read as the kind of thing that it is compared with."""
        given = self.source[header_for(name, list(self.source.columns))]
        labels = [constant for constant in constants if isinstance(constant, str)]
        if labels and all(re.fullmatch(dates.ISO, label) for label in labels):
            return columns.interpret(given, False, [], dated=True)
        if constants and not labels and is_factor(given) and _spell_numbers(given.cat.categories):
            given = given.astype(object)
        column = columns.interpret(given, bool(labels), [])
        if labels and not is_factor(column) and column.dtype.kind != "M":
            column = _spelled_as(column, labels)
        if is_factor(column):
            self._check_levels(name, column.dropna().unique().tolist(), constants)
        return column

    def _check_levels(self, name: str, levels: list[Constant], constants: list[Constant]) -> None:
        for constant in constants:
            if constant not in levels:
                hint = suggestion(constant, levels) or f" Its values are {listing(levels, 6)}."
                text = (
                    f"The subpopulation compares {name!r} with {constant!r}, which no row has.{hint} Correct the "
                    "value, or leave it out."
                )
                self.notes.append(Note(DataWarning, text))


def _spell_numbers(texts: pd.Index) -> bool:
    return texts.inferred_type == "string" and bool(pd.to_numeric(texts, errors="coerce").notna().all())


def _spelled_as(column: pd.Series, labels: list[str]) -> pd.Series:
    """Numbers or booleans as a factor that is spelled as the labels are, since a file's 04 is read as 4."""
    if pd.api.types.is_bool_dtype(column):
        spellings = {fold(label) == "yes": label for label in labels if fold(label) in ("yes", "no")}
    else:
        spellings = {pd.to_numeric(label, errors="coerce"): label for label in labels}
    levels = {value: spellings.get(value, str(value)) for value in column.dropna().unique()}
    return column.astype(object).map(levels).astype("category")


def _constants_by_column(node: ast.expr) -> dict[str, list[Constant]]:
    """The texts and numbers that each column is compared with."""
    found: dict[str, list[Constant]] = {}
    for comparison in (part for part in ast.walk(node) if isinstance(part, ast.Compare)):
        sides = [comparison.left, *comparison.comparators]
        items = [item for side in sides for item in getattr(side, "elts", [side])]
        values = [item.value for item in items if isinstance(item, ast.Constant)]
        constants = [value for value in values if isinstance(value, Constant)]
        for side in sides:
            if isinstance(side, ast.Name) or (isinstance(side, ast.Call) and ast.unparse(side.func) == "Q"):
                found.setdefault(inspect_expression(ast.unparse(side)).columns[0], []).extend(constants)
    return found


def _beside_constants(column: pd.Series, node: ast.expr) -> pd.Series:
    """A column whose 0.1 is the condition's 0.1, though it was kept in single precision."""
    if is_factor(column) or column.dtype.kind != "f":
        return column
    values = column.to_numpy()
    for part in ast.walk(node):
        if isinstance(part, ast.Constant) and isinstance(part.value, float):
            values = columns.snapped(columns.snapped(values, part.value), -part.value)
    return pd.Series(values, column.index, name=column.name)


def rows_inside(text: str, source: pd.DataFrame, notes: list[Note]) -> Array:
    """`text` is a condition, or the name of a column of true and false."""
    condition = _Condition(text, source, notes)
    if headers_like(text, list(source.columns)):
        column = columns.interpret(source[header_for(text, list(source.columns))], False, []).dropna()
        truth = condition.in_all_rows(np.asarray(columns.settle(column, False)), column.index)
    else:
        tree = syntax_tree(text)
        if any(isinstance(node, ast.BoolOp) for node in ast.walk(tree)):
            raise BayescorrError(
                f"subpopulation={text!r} joins conditions with a word. Use & for and, and | for or, with each "
                "condition in its own brackets: (age > 60) & (bmi > 30)."
            )
        inspect_expression(text)  # which refuses what a formula may not contain
        truth = condition.truth(tree)
    inside = np.array(truth.known.to_numpy(bool, na_value=False))
    if n_doubtful := (truth.if_gaps_differ & ~inside).sum():
        words = (
            f"{n_doubtful:,} rows were left out of the subpopulation because {condition.names_with_gaps[0]!r} is "
            "missing in them, so that its condition is neither true nor false. To include them, fill those cells."
        )
        notes.append(Note(DataWarning, words))
    return inside
