"""Find a table's columns and levels by name, and point to its rows."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, listing, suggestion


def unpadded(name: Any) -> str:
    """A name apart from its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def fold(level: Any) -> str:
    """The form in which two spellings of a level are compared."""
    text = unpadded(level)
    return {"true": "yes", "false": "no"}.get(text, text)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def headers_like(name: str, headers: Collection[str]) -> list[str]:
    """The headers that are this name, or failing that are it apart from case and padding."""
    return [h for h in headers if h == name] or [h for h in headers if unpadded(h) == unpadded(name)]


def header_for(name: str, headers: Collection[str], where: str = "the data") -> str:
    """The one header that a name means."""
    found = headers_like(name, headers)
    if not found:
        whole = [header for header in headers if name in header and not header.isidentifier()]
        hint = f" In a formula, back-quote the whole name: `{whole[0]}`." if whole else suggestion(name, headers)
        raise BayescorrError(f"There is no column {name!r} in {where}.{hint} The columns are {listing(headers, 20)}.")
    if len(set(found)) > 1:
        raise BayescorrError(
            f"{name!r} could be any of the columns {listing(found)} of {where}. Spell it as one of them."
        )
    if len(found) > 1:
        raise BayescorrError(f"{len(found)} columns of {where} are named {found[0]!r}. Rename or remove all but one.")
    return found[0]


def respelled(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The table with each header that one of these names means, spelled as that name is."""
    headers, spellings = list(frame.columns), dict[str, list[str]]()
    for name in dict.fromkeys(names):
        if len(found := headers_like(name, headers)) == 1:
            spellings.setdefault(found[0], []).append(name)
    frame = frame.set_axis([spellings.get(header, [header])[0] for header in headers], axis=1)
    for first, *others in spellings.values():
        for name in others:
            frame[name] = frame[first].array
    return frame


def first_row(values: pd.Series, bad: Any) -> str:
    """Words that locate the first bad value. The index of `values` counts rows from zero."""
    where = np.flatnonzero(np.asarray(bad))
    value, row = values.iloc[where[0]], values.index[where[0]]
    more = f" (and {len(where) - 1:,} more like it)" if len(where) > 1 else ""
    return f"{listing([value])} in data row {row + 1} (position {row}){more}"
