"""Decide what each column holds, and refuse one that would be misread."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescorr import _limits
from bayescorr._design.formula import quote
from bayescorr._design.table import first_row
from bayescorr._errors import BayescorrError, DataWarning, Note, listing

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", ".", "NaN", "nan", "NULL", "<NA>"})
ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"
_OTHER_DATE = (
    r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}\b.*|\d{4}/\d\d?/\d\b.*|"
    r"(?:\d{1,2}[ -])?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ .,-]+(?:\d{1,2},? )?\d{2,4}"
)
_DRESSED_NUMBER = r"[^\w]{0,3}\d[\d.,' ]*(?:%|[^\W\d_]{1,5}(?:/[^\W\d_]{1,3})?|[€$£])?\)?"


def fold(level: Any) -> str:
    """The form in which two spellings of a level are compared."""
    text = " ".join(unicodedata.normalize("NFKC", str(level)).split()).casefold()
    return {"true": "yes", "false": "no"}.get(text, text)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _merge_levels(column: pd.Series, notes: list[Note], keep_order: bool) -> pd.Series:
    """Join levels that differ only in case or spaces, under their commonest spelling."""
    levels, codes = list(column.cat.categories), column.cat.codes.to_numpy()
    if not any(isinstance(level, str) for level in levels):
        return column
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    spellings: dict[str, list[int]] = {}
    for k, level in enumerate(levels):
        spellings.setdefault(fold(level), []).append(k)
    commonest = {key: str(levels[max(same, key=counts.__getitem__)]) for key, same in spellings.items()}
    chosen = {key: unicodedata.normalize("NFC", text).strip() for key, text in commonest.items()}
    merged = [f"{listing(levels[k] for k in same)} as {chosen[key]!r}" for key, same in spellings.items() if same[1:]]
    if merged:
        text = f"Levels of {column.name!r} that differ only in case or spaces were merged: {'; '.join(merged[:5])}."
        notes.append(Note(DataWarning, text))
    names = pd.Index(list(chosen.values()) if keep_order else sorted(chosen.values()))
    recode = np.append(names.get_indexer([chosen[fold(level)] for level in levels]), -1)
    return pd.Series(pd.Categorical.from_codes(recode[codes], names, column.cat.ordered), name=column.name)


def _dates(column: pd.Series) -> pd.Series:
    dates = pd.to_datetime(column, utc=True, errors="coerce", format="ISO8601")
    if (bad := dates.isna() & column.notna()).any():
        raise BayescorrError(f"Column {column.name!r} holds dates, but has {first_row(column, bad)}. Correct it.")
    return dates.dt.tz_localize(None).astype("datetime64[us]")


def _from_text(column: pd.Series, declared: bool, notes: list[Note]) -> pd.Series:
    name = column.name
    try:
        codes, uniques = pd.factorize(column)
    except TypeError:
        raise BayescorrError(f"Column {name!r} holds lists or other containers, not single values.") from None
    if len(uniques) and all(isinstance(value, datetime.date) for value in uniques):
        return _dates(column)
    if len(uniques) and all(isinstance(value, bool | np.bool_) for value in uniques):
        return column.astype("boolean")
    text = pd.Series([str(value).strip() for value in uniques], dtype=object)
    counts = np.bincount(codes[codes >= 0], minlength=len(text))
    present = ~text.isin(MISSING).to_numpy()
    if markers := [marker for marker in text[~present] if marker]:
        notes.append(Note(DataWarning, f"In {name!r}, {listing(markers)} was read as a missing value."))

    def by_row(values: Any, absent: Any) -> Any:
        return np.append(np.where(present, values, absent), absent)[codes]

    def most(matches: Any) -> bool:
        return bool(counts[present & np.asarray(matches)].sum() > 0.5 * counts[present].sum())

    numbers = pd.to_numeric(text, errors="coerce").to_numpy(float)
    stray = present & np.isnan(numbers)
    as_levels = f"If these are categories, write C({quote(str(name))})."
    if not declared:
        if not stray.any():
            return pd.Series(by_row(numbers, np.nan), name=name)
        if most(~stray) or (present & ~stray).sum() > max(10, stray.sum()):
            raise BayescorrError(
                f"Column {name!r} is mostly numbers, but has the text "
                f"{first_row(column, by_row(stray, False))}. Replace it with a number or leave it empty. "
                f"{as_levels}"
            )
        if most(text.str.fullmatch(ISO_DATE)):
            return _dates(pd.Series(by_row(text, None), name=name, dtype=object))
        if most(text.str.fullmatch(_OTHER_DATE, flags=re.I)):
            raise BayescorrError(
                f"Column {name!r} holds dates such as {text[stray].iloc[0]!r}, whose order of day and month "
                f"is not certain. Write them like 2024-01-31 and use years({quote(str(name))}). {as_levels}"
            )
        if most(text.str.fullmatch(_DRESSED_NUMBER if present.sum() > 10 else r"-?\d+(?:[.,]\d+)+")):
            raise BayescorrError(
                f"Column {name!r} holds numbers written as text, such as "
                f"{first_row(column, by_row(stray, False))}. Remove units, signs and separators, so that "
                f"each is a plain number. {as_levels}"
            )
    spelled = pd.Series(pd.Categorical(by_row([str(value) for value in uniques], None)), name=name)
    return _merge_levels(spelled, notes, keep_order=False)


def interpret(column: pd.Series, declared: bool, notes: list[Note]) -> pd.Series:
    """A column as numbers, booleans, dates or a categorical, indexed by position.

    `declared` says that the formula treats it as a factor, so that text may look like numbers.
    """
    column = column.reset_index(drop=True)
    if is_factor(column):
        if isinstance(column.cat.categories, pd.IntervalIndex | pd.DatetimeIndex | pd.PeriodIndex):
            column = column.cat.rename_categories([str(level) for level in column.cat.categories])
        numbers = pd.to_numeric(pd.Series(column.cat.categories, dtype=object), errors="coerce").notna()
        if not (declared or column.cat.ordered) and 20 < numbers.sum() < len(numbers) < 1.2 * numbers.sum():
            return _from_text(column.astype(object), declared, notes)  # measurements, with a stray entry
        return _merge_levels(column, notes, keep_order=True)
    if types.is_datetime64_any_dtype(column):
        return _dates(column)
    if types.is_timedelta64_dtype(column) or types.is_complex_dtype(column) or isinstance(column.dtype, pd.PeriodDtype):
        raise BayescorrError(
            f"Column {column.name!r} has type {column.dtype}. Convert it to plain numbers in a unit of your "
            "choice; for durations, divide by pd.Timedelta(days=1)."
        )
    return column if types.is_numeric_dtype(column) else _from_text(column, declared, notes)


def settle(column: pd.Series, declared: bool) -> pd.Series:
    """A column with no missing values, in a plain NumPy type, checked for infinities."""
    if is_factor(column) or types.is_datetime64_any_dtype(column):
        return column
    if types.is_bool_dtype(column):
        return column.astype(bool)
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
        if count > _limits.LEVELS:
            raise BayescorrError(
                f"The factor {column.name!r} has {count:,} levels, past the limit of {_limits.LEVELS}. If "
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
