"""Dates written as text. A column is read only if its own values settle which number is the day."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note

ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(4 if name.startswith("jui") else 3, len(name) + 1)
}
_FILLER = re.compile(r"st|nd|rd|th|er|of|the|de|at|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_TIME = re.compile(
    r"(?:(?<=\d)[t:]|[ ,]+)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\b\.?)?"
    r" ?(?:z|[a-z]{2,4}t|utc)? ?(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?(?= \d{4}$|$)"
)
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}  # where year, month and day are


class _Written(NamedTuple):
    """Three numbers: the year, month and day if `settled`, and otherwise in the order written."""

    numbers: tuple[int, int, int] = (0, 0, 0)
    settled: bool = True
    short_year: bool = False
    seconds: float = 0.0


def _seconds(time: re.Match[str]) -> float:
    hour, minute, second = int(time["h"]), int(time["m"]), float((time["s"] or "0").replace(",", "."))
    if hour > (12 if time["half"] else 24) or minute > 59 or second >= 61:
        return np.nan
    hour = hour % 12 + 12 * (time["half"] == "p") if time["half"] else hour
    zone = int(f"{time['sign']}1") * (60 * int(time["zone_h"]) + int(time["zone_m"] or 0)) if time["sign"] else 0
    return 3600.0 * hour + 60 * (minute - zone) + second


def _date_part(text: str) -> _Written:
    if re.fullmatch(r"(1[6-9]|2[01])\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    digits = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    years, rest = [int(d) for d in digits if len(d) == 4], [int(d) for d in digits if len(d) <= 2]
    if len(years) > 1 or len(years) + len(rest) < len(digits) or len(words) > 1:
        return _Written()
    month = [_MONTH_OF.get(word, 0) for word in words]
    match month, years, rest:
        case ([m], [y], [d]) | ([m], [], [d, y]):
            return _Written((y, m, d), short_year=not years)
        case ([m], [y], []) | ([], [y], [m]):
            return _Written((y, m, 1))
        case [], [y], [m, d] if len(digits[0]) == 4:
            return _Written((y, m, d))
        case ([], [y], [a, b]) | ([], [], [a, b, y]) if len(digits[1]) < 4:
            return _Written((a, b, y), False, not years)
    return _Written()


def _written(text: str) -> _Written:
    letters = (
        c for c in unicodedata.normalize("NFD", unicodedata.normalize("NFKC", text)) if not "\u0300" <= c < "\u0370"
    )
    text = text.lower() if text.isascii() else unicodedata.normalize("NFC", "".join(letters)).casefold()
    if time := _TIME.search(text):
        return _date_part(text[: time.start()] + text[time.end() :])._replace(seconds=_seconds(time))
    return _date_part(text)


def _full_years(years: np.ndarray) -> np.ndarray:
    """Two-digit years, kept as near to each other as they can be, with most of them not far in the future."""
    seen = np.unique(years)
    first = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
    running = first + (years - first) % 100
    return running + 100 * ((datetime.date.today().year + 5 - int(np.median(running))) // 100)


def _calendar(numbers: np.ndarray, short: np.ndarray) -> np.ndarray:
    """Rows of (year, month, day) as dates; NaT where there is no such day."""
    year, month, day = numbers.T.copy()
    if short.any():
        year[short] = _full_years(year[short] % 100)
    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = start.astype("datetime64[D]") + (day - 1)
    real = (year >= 1000) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == start)
    return np.where(real, dates, np.datetime64("NaT", "D"))


def _ambiguous(name: str, example: str, doubt: str) -> BayescorrError:
    return BayescorrError(
        f"Column {name!r} holds dates such as {example!r}, and {doubt}. Write them like 2024-01-31, or convert "
        "the column with pd.to_datetime and its format."
    )


def _settle(texts: pd.Series, numbers: np.ndarray, settled: np.ndarray, short: np.ndarray, name: str) -> np.ndarray:
    """The dates, under the one order that leaves the fewest of them impossible."""
    if settled.all():
        return _calendar(numbers, short)
    orders, open_ = dict(_ORDERS), numbers[~settled]
    if not short[~settled].all():
        del orders["year first"]
    readings = {
        order: _calendar(np.where(settled[:, None], numbers, numbers[:, places]), short)
        for order, places in orders.items()
    }
    fewest = min(np.isnat(dates).sum() for dates in readings.values())
    best = [order for order, dates in readings.items() if np.isnat(dates).sum() == fewest]
    if len(best) > 1 and len(set(open_[:, 0])) >= len(set(open_[:, 2])):  # years vary less than days do
        best = [order for order in best if order != "year first"]
    differ = (readings[best[0]] != readings[best[-1]]) & ~np.isnat(readings[best[0]])
    if len(best) > 1 and differ.any():
        raise _ambiguous(name, texts[differ].iloc[0], f"its values do not settle whether that is {' or '.join(best)}")
    converted = settled & texts.str.match(r"\d{4}-").to_numpy(bool)
    if converted.any() and (numbers[converted, 2] <= 12).all() and (open_[:, :2].max(axis=1) > 12).all():
        doubt = "others that a spreadsheet seems to have converted with day and month swapped"
        raise _ambiguous(name, texts[~settled].iloc[0], doubt)
    return readings[best[0]]


def parse(texts: pd.Series, name: str, notes: list[Note]) -> np.ndarray:
    """Distinct texts as times in UTC, where they state an offset; NaT for any that is not a date."""
    if texts.str.fullmatch(ISO).all():
        stamps = pd.to_datetime(texts, utc=True, errors="coerce", format="ISO8601")
        return stamps.dt.tz_localize(None).to_numpy("datetime64[us]")
    numbers, settled, short, seconds = map(np.array, zip(*map(_written, texts)))
    dates = _settle(texts, numbers, settled, short, name)
    if short.any() and not np.isnat(dates).any():
        text = (
            f"The years of {name!r} have two digits, and were read so that its dates run from {dates.min()} to "
            f"{dates.max()}. If that is wrong, write the years in full."
        )
        notes.append(Note(DataWarning, text))
    return dates.astype("datetime64[us]") + np.rint(seconds * 1e6).astype("timedelta64[us]")
