"""Numbers in a column of text: either decimal mark, thousands separators, and amounts of money."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._tables.grid import POINT

_GAPS = " '\u2019\xa0\u202f\u2009"  # thousands separators that are never decimal marks
_SPACE = r"[ \x{a0}\x{202f}]"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SIGNS = r"[A-Z]{0,2}\$|\p{Sc}"
_CODES = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|kr\.?|zł|Kč|Ft|Rs\.?|Fr\."
# A code needs a space beside it, or the label CAD001 would be a price.
_BEFORE, _AFTER = rf"(?:{_SIGNS}){_SPACE}*|(?:{_CODES}){_SPACE}+", rf"{_SPACE}*(?:{_SIGNS})|{_SPACE}+(?:{_CODES})"
_AMOUNT = (
    rf"^[(+\x{{2212}}-]?(?:{_BEFORE})[(\x{{2212}}-]?[\d.,{_GAPS}]*\)?$|^[(+\x{{2212}}-]?[\d.,{_GAPS}]+(?:{_AFTER})\)?$"
)
_GLANCE = 2000  # cells


def _pattern(decimal: str) -> str:
    group = "," if decimal == "." else r"\."
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)|{lakhs}"
    return rf"^[+\x{{2212}}-]?(?:(?:{whole})(?:[{decimal}{POINT}]\d*)?|[{decimal}]\d+){_EXPONENT}$"


def count(mask: pa.Array) -> int:
    return int(pc.sum(mask).as_py() or 0)


def _fits(text: pa.Array) -> dict[str, pa.Array]:
    return {mark: pc.match_substring_regex(text, _pattern(mark)) for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Cells:
    """A column's text, and which of its cells are numbers."""

    name: str
    text: pa.Array  # null where missing; without its currency if it is numeric
    fits: dict[str, pa.Array]  # for each decimal mark, the cells that are numbers under it
    currency: str = ""
    _values: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def present(self) -> int:
        return len(self.text) - self.text.null_count

    @property
    def is_numeric(self) -> bool:
        return 2 * max(map(count, self.fits.values())) > self.present or not self.present

    @property
    def evidence(self) -> str | None:
        """The decimal mark that more of the cells need, if any needs one."""
        point, comma = count(self.fits["."]), count(self.fits[","])
        return None if point == comma else "." if point > comma else ","

    @property
    def two_ways(self) -> pa.Array:
        """The cells, such as 3,750, whose value depends on the decimal mark."""
        either = pc.and_(*self.fits.values())
        return pc.and_(either, pc.match_substring_regex(self.text, "[.,]")) if count(either) else either

    def plain(self, mark: str) -> pa.Array:
        """The cells with only a decimal point, and null where they are not numbers."""
        text = pc.if_else(self.fits[mark], self.text, None)
        if not count(pc.match_substring_regex(text, r"[^\d.eE+-]" if mark == "." else r"[^\d+-]")):
            return text
        text = pc.replace_substring_regex(text, f"[{_GAPS}{',' if mark == '.' else '.'}]", "")
        return pc.replace_substring(pc.replace_substring_regex(text, f"[,{POINT}]", "."), "\u2212", "-")

    def values(self, mark: str) -> np.ndarray:
        if mark not in self._values:
            self._values[mark] = pc.cast(self.plain(mark), pa.float64()).to_numpy(zero_copy_only=False)
        return self._values[mark]


def number_cells(name: str, text: pa.Array) -> Cells:
    return Cells(name, text, _fits(text))


def _ordinary(name: str, text: pa.Array, decimal: str | None) -> Cells | None:
    """The usual column, of plain numbers whose first cells show the decimal mark. It needs no pattern matching."""
    glanced = text[:_GLANCE]
    first = {mark: count(fits) for mark, fits in _fits(glanced).items()}
    other, mark = sorted(first, key=first.__getitem__)
    if not first[other] < first[mark] == len(glanced) - glanced.null_count or decimal == other:
        return None
    if mark == "," and count(pc.match_substring(text, ".")):
        return None
    try:
        pointed = text if mark == "." else pc.replace_substring(text, ",", ".")
        values = pc.cast(pointed, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    if np.isfinite(values).sum() + text.null_count < len(text):
        return None
    valid = pc.is_valid(text)
    return Cells(name, text, {mark: valid, other: pc.and_not(valid, valid)}, _values={mark: values})


def _money(name: str, text: pa.Array) -> Cells | None:
    """The column without its currency, if it has just one."""
    amounts = pc.match_substring_regex(text, _AMOUNT)
    if not count(amounts):
        return None
    found = pc.extract_regex(text.filter(amounts), f"(?P<currency>{_CODES}|{_SIGNS})")
    if len(currencies := pc.unique(found.field("currency"))) > 1:
        return None
    bare = pc.replace_substring_regex(text, f"{_BEFORE}|{_AFTER}", "")
    bare = pc.replace_substring_regex(bare, rf"^\({_SPACE}*(.*)\)$", r"-\1")  # accountants' negatives, and their zero
    bare = pc.replace_substring_regex(bare, "^-$", "0")
    bare = pc.if_else(pc.and_(amounts, pc.or_(*_fits(bare).values())), bare, text)
    cells = Cells(name, bare, _fits(bare), currencies[0].as_py())
    return cells if cells.is_numeric else None


def survey(name: str, text: pa.Array, decimal: str | None) -> Cells:
    if cells := _ordinary(name, text, decimal):
        return cells
    if not any(count(pc.match_substring_regex(part, r"\d")) for part in (text[:_GLANCE], text)):  # only words
        return Cells(name, text, dict.fromkeys(".,", pc.not_equal(text, text)))
    cells = number_cells(name, text)
    return cells if count(pc.or_(*cells.fits.values())) == cells.present else _money(name, text) or cells
