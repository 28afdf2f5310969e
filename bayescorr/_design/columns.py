"""Decide what each column holds, and refuse one that would be misread."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._design import levels, marks
from bayescorr._design.formula import quote
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT
from bayescorr._tables import dates
from bayescorr._tables.lookup import first_row, is_factor
from bayescorr._tables.markers import MISSING

_OTHER_DATE = (
    r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}\b.*|\d{4}/\d\d?/\d\b.*|"
    r"(?:\d{1,2}[ -]?)?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ .,-]+(?:\d{1,2},? )?\d{2,4}"
)
_DRESSED_NUMBER = r"[^\w]{0,3}\d[\d.,' ]*(?:%|[^\W\d_]{1,5}(?:/[^\W\d_]{1,3})?|[€$£])?\)?"
_PRICE = r"\(?-?[€$£¥₹] ?-?\d[\d.,' ]*\)?|-?\d[\d.,' \xa0]*[€$£¥₹]"
_LIMIT = r"[<>≤≥]=? *-?[\d.,]+"
_FEW = 10  # distinct values, which may well be the levels of a factor


def _stamps(column: pd.Series) -> pd.Series:
    return pd.to_datetime(column, utc=True).dt.tz_localize(None).astype("datetime64[us]")


def _spelling(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


class _Text:
    """A column of text, seen through its distinct values."""

    def __init__(self, column: pd.Series, codes: np.ndarray, uniques: Any) -> None:
        self.column, self.codes, self.spellings = column, codes, list(map(_spelling, uniques))
        self.values = pd.Series([text.strip() for text in self.spellings], dtype=object)
        self.counts = np.bincount(codes[codes >= 0], minlength=len(self.values))
        self.present = ~self.values.isin(MISSING).to_numpy()

    def by_row(self, values: Any, absent: Any) -> pd.Series:
        return pd.Series(np.append(np.where(self.present, values, absent), absent)[self.codes], name=self.column.name)

    def as_factor(self) -> pd.Series:
        names = sorted({spelling for spelling, present in zip(self.spellings, self.present) if present})
        codes = np.append(pd.Index(names, dtype=object).get_indexer(self.spellings), -1)[self.codes]
        return pd.Series(pd.Categorical.from_codes(codes, names), name=self.column.name)

    def most(self, matches: Any) -> bool:
        return bool(self.counts[self.present & np.asarray(matches)].sum() > 0.5 * self.counts[self.present].sum())

    def mostly(self, pattern: str) -> bool:
        return self.most(self.values.str.fullmatch(pattern, flags=re.I).to_numpy(bool))

    def first(self, bad: Any) -> str:
        return first_row(self.column, self.by_row(bad, False))


def _as_dates(text: _Text, notes: list[Note]) -> pd.Series:
    name, never = str(text.column.name), np.datetime64("NaT", "us")
    stamps = np.full(len(text.values), never)
    stamps[text.present] = dates.parse(text.values[text.present], name, notes)
    if (bad := text.present & np.isnat(stamps)).any():
        raise BayescorrError(
            f"Column {name!r} should hold dates, but has {text.first(bad)}. Write it as the others are, or all of "
            "them like 2024-01-31."
        )
    return text.by_row(stamps, never)


def _limit_advice(name: str, in_words: bool) -> str:
    if in_words:
        option = (
            f"give the limit, as in censored={{{name!r}: (0.5, None)}}. If it differs between rows, put the name of a "
            "column of limits in place of 0.5"
        )
    else:
        option = f"use censored={{{name!r}: 'text'}}"
    return (
        f"Such a value is beyond a limit, and leaving it empty would bias the result. For a response, {option}. For a "
        f"covariate whose values are categories, write C({quote(name)})."
    )


def _refuse_disguised(text: _Text, stray: np.ndarray, notes: list[Note]) -> None:
    """Text that is really numbers or dates must not pass for a factor."""
    name, written = text.column.name, quote(str(text.column.name))
    as_levels = f"If these are categories, write C({written})."
    if stray[text.present].all() and not any(map(str.isdigit, "".join(text.spellings))):
        return
    in_words = np.array([marks.side_in_words(value) != EXACT for value in text.values], bool) & text.present
    limited = text.values.str.fullmatch(_LIMIT).to_numpy(bool) | in_words
    is_number = text.values.str.fullmatch(r"-?[\d.,]+").to_numpy(bool) | ~stray
    mostly_numbers = text.most(~stray) or (text.present & ~stray).sum() > max(_FEW, stray.sum())
    beside_limits = limited.any() and text.most(is_number | limited) and (text.present & is_number).sum() > _FEW
    if mostly_numbers or beside_limits:
        if (other := stray & ~limited & ~(is_number & limited.any())).any():
            found, remedy = other, f"Replace it with a number or leave it empty. {as_levels}"
        else:
            found, remedy = in_words if in_words.any() else limited, _limit_advice(str(name), in_words.any())
        raise BayescorrError(f"Column {name!r} is mostly numbers, but has the text {text.first(found)}. {remedy}")
    if text.mostly(f"{dates.ISO}|{_OTHER_DATE}"):
        raise BayescorrError(
            f"Column {name!r} holds dates, so its slope needs a unit. Write years({written}) or days({written}). "
            f"{as_levels}"
        )
    if text.mostly(_DRESSED_NUMBER if text.present.sum() > _FEW else rf"-?\d+(?:[.,]\d+)+|{_PRICE}"):
        raise BayescorrError(
            f"Column {name!r} holds numbers written as text, such as {text.first(stray)}. Remove units, signs and "
            f"separators, so that each is a plain number. {as_levels}"
        )
    units = text.values[text.present].str.extract(r"^-?\d[\d.,]* ?(%|[^\W\d_]{2,5}(?:/[^\W\d_]{1,3})?)$")[0]
    if len(units) > 2 and units.notna().all() and units.nunique() == 1:
        words = (
            f"Column {name!r} has values such as {text.values[stray].iloc[0]!r}, and was taken for a factor. For a "
            f"slope, remove the unit; for a factor, write C({written})."
        )
        notes.append(Note(DataWarning, words))


def _label_notes(text: _Text) -> list[Note]:
    """A measurement is not written with a leading zero, but the code of a district is."""
    padded = text.values.str.fullmatch(r"0\d+").to_numpy(bool) & text.present
    if not padded.any():
        return []
    words = (
        f"Column {text.column.name!r} has text such as {text.values[padded].iloc[0]!r}, and was taken for numbers. If "
        f"these are labels, write C({quote(str(text.column.name))})."
    )
    return [Note(DataWarning, words)]


def _from_text(column: pd.Series, declared: bool, dated: bool, notes: list[Note]) -> pd.Series:
    try:
        codes, uniques = pd.factorize(column)
    except TypeError:
        raise BayescorrError(f"Column {column.name!r} holds lists or other containers, not single values.") from None
    if len(uniques) and all(isinstance(value, datetime.date) for value in uniques):
        return _stamps(column)
    if len(uniques) and all(isinstance(value, bool | np.bool_) for value in uniques):
        return column.astype("boolean")
    text = _Text(column, codes, uniques)
    if markers := [marker for marker in text.values[~text.present] if marker]:
        notes.append(Note(DataWarning, f"In {column.name!r}, {listing(markers)} was read as a missing value."))
    if dated:
        return _as_dates(text, notes)
    if not declared:
        numbers = pd.to_numeric(text.values, errors="coerce").to_numpy(float)
        if not (stray := text.present & np.isnan(numbers)).any():
            notes += _label_notes(text)
            return text.by_row(numbers, np.nan)
        _refuse_disguised(text, stray, notes)
    return levels.merged(text.as_factor(), notes)


def _from_factor(column: pd.Series, declared: bool, notes: list[Note]) -> pd.Series:
    if isinstance(column.cat.categories, pd.IntervalIndex | pd.DatetimeIndex | pd.PeriodIndex):
        column = column.cat.rename_categories([str(level) for level in column.cat.categories])
    numbers = pd.to_numeric(pd.Series(column.cat.categories, dtype=object), errors="coerce").notna()
    if not (declared or column.cat.ordered) and 20 < numbers.sum() < len(numbers) < 1.2 * numbers.sum():
        return _from_text(column.astype(object), declared, False, notes)  # measurements, with a stray entry
    return levels.as_declared(column, notes)


def _check_digits(column: pd.Series, notes: list[Note]) -> None:
    """Labels too long for floating point have been rounded, and different ones may have become one."""
    values = np.unique(column[np.isfinite(column)])
    if not len(values) or (step := np.spacing(np.abs(values).max())) <= 1:
        return
    text = (
        f"The labels in {column.name!r}, such as {values[-1]:.0f}, are too long for its type, {column.dtype}, and have "
        "lost their last digits. Read the column again as text or as integers."
    )
    if (np.diff(values) <= 2 * step).any():
        raise BayescorrError(text)
    notes.append(Note(DataWarning, text))


def interpret(column: pd.Series, declared: bool, notes: list[Note], dated: bool = False) -> pd.Series:
    """A column as numbers, booleans, dates or a categorical, indexed by position.

    `declared` says that the formula treats it as a factor, so that text may look like numbers; `dated`, as dates.
    """
    column = column.reset_index(drop=True)
    if types.is_datetime64_any_dtype(column):
        return _stamps(column)
    if types.is_timedelta64_dtype(column) or types.is_complex_dtype(column) or isinstance(column.dtype, pd.PeriodDtype):
        raise BayescorrError(
            f"Column {column.name!r} has type {column.dtype}. Convert it to plain numbers in a unit of your "
            "choice; for durations, divide by pd.Timedelta(days=1)."
        )
    if dated:  # numbers may be dates too, as in 20240131
        return _from_text(column.convert_dtypes().astype(object), declared, dated, notes)
    if is_factor(column):
        return _from_factor(column, declared, notes)
    if not types.is_numeric_dtype(column) or (declared and column.dtype.kind == "u" and column.max() >= 2**63):
        return _from_text(column, declared, dated, notes)
    if declared and column.dtype.kind == "f":
        _check_digits(column, notes)
    return column


def as_labels(column: pd.Series) -> pd.Series:
    """A column that only sorts rows into groups. Text becomes numbers only where that keeps its spelling."""
    labels = interpret(column, True, [])
    if not is_factor(labels) or is_factor(column):
        return labels
    spellings = pd.Series(labels.cat.categories, dtype=object)
    numbers = pd.to_numeric(spellings, errors="coerce").astype(float)
    is_plain = numbers.notna() & (numbers.abs() < 2**53) & ~spellings.str.match(r"[+-]?0\d|.*[eE]")
    return interpret(column, False, []) if is_plain.all() and numbers.is_unique else labels


def snapped(values: Array, target: Array | float) -> Array:
    """The values, with any that is `target` apart from rounding made equal to it.

    Stata and many instruments keep single precision, in which 0.1 is 0.10000000149. Either side may have come so.
    """
    with np.errstate(all="ignore"):
        in_single = (values == np.float32(target)) | (values.astype(np.float32) == np.float64(target))
        in_double = np.abs(values - target) <= 4 * np.spacing(np.abs(target))
        is_whole = (values % 1 == 0) & (np.asarray(target) % 1 == 0)  # two whole numbers that differ, differ
    return np.where((in_single | in_double) & ~is_whole, target, values)


def settle(column: pd.Series, declared: bool) -> pd.Series:
    """A column in a plain NumPy type, checked for infinities. Only a response may have missing values."""
    if is_factor(column) or types.is_datetime64_any_dtype(column):
        return column
    if types.is_bool_dtype(column) and column.hasnans:
        return column.astype(object).astype(pd.CategoricalDtype([False, True], ordered=True))
    if types.is_bool_dtype(column):
        return column.astype(bool)
    if declared and types.is_integer_dtype(column) and not column.hasnans:  # every digit of a label counts
        return column.astype("int64")
    values = column.astype(float)  # integers could overflow in a term such as I(x ** 5)
    if (bad := np.isinf(values)).any():
        raise BayescorrError(
            f"Column {column.name!r} has the infinite value {first_row(values, bad)}. Correct it, or make it missing."
        )
    # Whole numbers that label levels stay whole, so that a term is named C(year)[T.2008].
    return values.astype("int64") if declared and (values % 1 == 0).all() and values.abs().max() < 2**53 else values


def check_covariate(column: pd.Series, declared: bool, has_unit: bool) -> None:
    name = quote(str(column.name))
    if types.is_datetime64_any_dtype(column) and not has_unit:
        raise BayescorrError(
            f"Column {column.name!r} holds dates, so its slope needs a unit. Write years({name}) or days({name})."
        )
    if is_factor(column) or declared:
        count = column.nunique()
        if count > limits.LEVELS:
            raise BayescorrError(
                f"The factor {column.name!r} has {count:,} levels, past the limit of {limits.LEVELS}. If "
                f"it is an ID, leave it out, or use it as (1 | {name}) or as the bootstrap's cluster."
            )
        if count == 1:
            raise BayescorrError(
                f"The factor {column.name!r} is constant: every row used has {listing(column[:1])}. Leave it out."
            )


def rare_level_notes(column: pd.Series, weights: np.ndarray) -> list[Note]:
    """A level with one or two observations is often a typing error, and has no correlation of its own."""
    codes = column.cat.codes.to_numpy()
    rare = (np.bincount(codes, weights) < 3)[codes]
    if not rare.any():
        return []
    text = (
        f"A level of {column.name!r} has fewer than three observations, too few for a correlation: "
        f"{first_row(column, rare)}. Correct it if it is a typing error, or merge it with another level."
    )
    return [Note(DataWarning, text)]
