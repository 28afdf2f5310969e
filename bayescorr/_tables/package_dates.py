"""Read a Stata, SPSS or SAS file in which some date is outside the calendar."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescorr._base.errors import DataWarning, warn

if TYPE_CHECKING:
    from pyreadstat import metadata_container

    Reader = Callable[..., tuple[pd.DataFrame, metadata_container]]

_OUT_OF_RANGE = (OverflowError, ValueError)
_FIRST_DAY = np.datetime64("0001-01-01", "s")
_LAST_DAY = np.datetime64("9999-12-31T23:59:59", "s")


def _unreadable(read: Reader, names: list[str]) -> list[str]:
    """Those of the columns whose dates cannot be converted."""
    try:
        read(usecols=names)
    except _OUT_OF_RANGE:
        if len(names) == 1:
            return names
        half = len(names) // 2
        return _unreadable(read, names[:half]) + _unreadable(read, names[half:])
    return []


def _seconds_per_unit(kind: str, display: str) -> float:
    if kind in ("sav", "por"):
        return 1.0
    if kind == "dta":
        return 0.001 if display.lower().startswith("%tc") else 86_400.0
    return 1.0 if re.search("TIME|DT|DATEAMPM|TOD|HHMM", display.upper()) else 86_400.0


def _as_dates(stored: pd.Series, kind: str, display: str) -> pd.Series:
    origin = np.datetime64("1582-10-14" if kind in ("sav", "por") else "1960-01-01", "s")
    seconds = stored.astype(float) * _seconds_per_unit(kind, display)
    possible = seconds.between((_FIRST_DAY - origin).astype(float), (_LAST_DAY - origin).astype(float))
    elapsed = np.rint(1000 * seconds.where(possible, 0).to_numpy()).astype("timedelta64[ms]")
    impossible = np.flatnonzero(stored.notna() & ~possible)
    if len(impossible):
        warn(
            DataWarning,
            f"Column {stored.name!r} has a date outside the years 1 to 9999 in {len(impossible):,} of its rows, first "
            f"in data row {impossible[0] + 1}. Such dates were read as missing; correct them if you use the column.",
        )
    return pd.Series(origin + elapsed, stored.index).where(possible)


def read_with_dates(read: Reader, kind: str) -> tuple[pd.DataFrame, metadata_container]:
    """The table and its description, with any impossible date missing. `read` takes pyreadstat's options."""
    try:
        return read()
    except _OUT_OF_RANGE:
        frame, facts = read(disable_datetime_conversion=True)
    faulty = _unreadable(read, list(frame.columns))
    sound = [name for name in frame.columns if name not in faulty]
    if sound:
        frame[sound] = read(usecols=sound)[0]
    for name in faulty:
        frame[name] = _as_dates(frame[name], kind, facts.original_variable_types[name] or "")
    return frame, facts
