"""Cells that say that their value is censored: by a number, as in <0.5, or in words, as in ND."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT, LEFT, RIGHT
from bayescorr._tables import numbers
from bayescorr._tables.lookup import first_row
from bayescorr._tables.markers import MISSING

_SIGN = re.compile(r"\s*(?:([<≤＜])|[>≥＞])=?\s*")
_LIMIT_NAME = r"(?:[lu]?lo[dqr]|[ilmp]?[dqr]l|pql|limit|(?:detection|quanti\w+|reporting)limit|limitof\w+)"
# These match text that has lost its spaces, full stops, hyphens and brackets.
_BELOW = re.compile(
    rf"n/?d|nq|bdl|bql|bl?lo[dq]|blq|nondetect(?:ed|able|s)?|notdetect(?:ed|able)|undetect(?:ed|able)|"
    rf"(?:[<≤]=?|below(?:the)?)(?:{_LIMIT_NAME}|detection|range)|oor<"
)
_ABOVE = re.compile(rf"tntc|al[oq]q?|(?:[>≥]=?|above(?:the)?|over)(?:{_LIMIT_NAME}|range)|oor>")


def side_in_words(cell: str) -> float:
    """The state of a cell such as ND or >LOQ, which does not give its limit. It is `EXACT` for any other cell."""
    bare = re.sub(r"[\s.()\[\]-]", "", cell).casefold()
    if _BELOW.fullmatch(bare):
        return LEFT
    return RIGHT if _ABOVE.fullmatch(bare) else EXACT


def has_marks(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    texts = {cell for cell in column.tolist() if isinstance(cell, str) and cell.strip() not in MISSING}
    return any(_SIGN.match(text) or side_in_words(text) != EXACT for text in texts)


class Marked(NamedTuple):
    """A column's numbers and states. A cell that is censored in words has a state, and NaN for its number."""

    values: Array
    states: Array

    @property
    def in_words(self) -> Array:
        return np.isnan(self.values) & (self.states != EXACT)


def _in_one_format(texts: list[str | None]) -> tuple[Array, Array]:
    """Some numbers, and which of them could be read in two ways.

    If the only decimal mark that they show is a comma, 3.125 is in the thousands. Otherwise it is a plain number, and
    3,125 is ambiguous.
    """
    cells = numbers.survey("", pa.array(texts, pa.string()), None)
    with_point = cells.values(".")
    with_comma = cells.values(",")
    needs_point = np.isfinite(with_point) & np.isnan(with_comma)
    needs_comma = np.isfinite(with_comma) & np.isnan(with_point)
    if needs_comma.any() and not needs_point.any():
        return with_comma, np.zeros(len(texts), bool)
    has_comma = np.array(["," in (text or "") for text in texts], bool)
    ambiguous = has_comma & np.isfinite(with_point) & np.isfinite(with_comma)
    return np.where(needs_comma, with_comma, with_point), ambiguous


def read_marks(column: pd.Series) -> Marked:
    column = column.reset_index(drop=True)
    codes, cells = pd.factorize(column)
    states = np.full(len(cells) + 1, EXACT)  # the last is for the code of an empty cell
    values = np.full(len(cells) + 1, np.nan)
    texts: list[str | None] = [None] * (len(cells) + 1)
    for k, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[k] = pd.to_numeric(cell, errors="coerce")
        elif cell.strip() in MISSING:
            continue
        elif (side := side_in_words(cell)) != EXACT:
            states[k] = side
        elif sign := _SIGN.match(cell):
            states[k] = LEFT if sign[1] else RIGHT
            texts[k] = cell[sign.end() :].strip()
        else:
            texts[k] = cell.strip()

    is_text = np.array([text is not None for text in texts])
    written, ambiguous = _in_one_format(texts)
    if (bad := (is_text & np.isnan(written))[codes]).any():
        raise BayescorrError(
            f"Column {column.name!r} has {first_row(column, bad)}, which is neither a plain number nor a limit. Write "
            "the limit itself, as in <0.5; or if the value is simply unknown, leave the cell empty."
        )
    if (bad := ambiguous[codes]).any():
        raise BayescorrError(
            f"Column {column.name!r} has {first_row(column, bad)}, which could hold a decimal mark or a thousands "
            "separator. Write it without a separator, or give decimal= when the file is read."
        )
    return Marked(values=np.where(is_text, written, values)[codes], states=states[codes])
