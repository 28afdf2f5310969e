"""When two spellings are one level of a factor."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base.errors import DataWarning, Note, listing
from bayescorr._engine.jit import Array
from bayescorr._tables.failures import ERRORS
from bayescorr._tables.lookup import fold
from bayescorr._tables.spellings import as_number


def _trimmed(level: Any) -> str:
    return unicodedata.normalize("NFC", str(level)).strip()


def _are_genotypes(spellings: list[Any]) -> bool:
    """AA, Aa and aa differ only in case, which is the point of them."""
    texts = list(map(_trimmed, spellings))
    paired = re.fullmatch(r"(?:([a-z])[/|]?\1 ?)+", fold(texts[0]))
    return bool(paired) and any(not (text.islower() or text.isupper()) for text in texts)


def _alike(levels: list[Any]) -> list[list[int]]:
    """The positions of the levels, in sets that differ only in case or spaces."""
    folded: dict[str, list[int]] = {}
    for k, level in enumerate(levels):
        folded.setdefault(fold(level), []).append(k)
    sets: dict[tuple[str, str], list[int]] = {}
    for key, same in folded.items():
        apart = len(same) > 1 and _are_genotypes([levels[k] for k in same])
        for k in same:
            sets.setdefault((key, _trimmed(levels[k]) * apart), []).append(k)
    return list(sets.values())


def _same_number_notes(name: str, levels: list[str]) -> list[Note]:
    """A warning about levels such as 01 and 1, which may be two labels or one."""
    first_spelling: dict[str, str] = {}
    for level in filter(str.isdecimal, levels):
        first = first_spelling.setdefault(as_number(level), level)
        if first != level:
            text = (
                f"The levels {first!r} and {level!r} of {name!r} are the same number, and were kept apart. If they "
                "are one level, write them alike."
            )
            return [Note(DataWarning, text)]
    return []


def merged(column: pd.Series, notes: list[Note]) -> pd.Series:
    """A factor made from text, with levels that differ only in case or spaces under their commonest spelling."""
    levels, codes = list(column.cat.categories), column.cat.codes.to_numpy()
    counts, chosen, joined = np.bincount(codes[codes >= 0], minlength=len(levels)), {}, []
    for same in _alike(levels):
        chosen.update(dict.fromkeys(same, name := _trimmed(levels[max(same, key=counts.__getitem__)])))
        if same[1:]:
            joined.append(f"{listing(levels[k] for k in same)} as {name!r}")
    if joined:
        text = (
            f"Levels of {column.name!r} that differ only in case or spaces were merged: {'; '.join(joined[:5])}. "
            "To keep them apart, use pd.Categorical(values)."
        )
        notes.append(Note(DataWarning, text))
    names = pd.Index(sorted(set(chosen.values())))
    notes += _same_number_notes(str(column.name), list(names))
    recode = np.append(names.get_indexer([chosen[k] for k in range(len(levels))]), -1)
    return pd.Series(pd.Categorical.from_codes(recode[codes], names), name=column.name)


def as_declared(column: pd.Series, notes: list[Note]) -> pd.Series:
    """A categorical with all of its levels, and a warning about any that look like slips."""
    levels = list(column.cat.categories)
    if not any(isinstance(level, str) for level in levels):
        return column
    used = list(column.cat.remove_unused_categories().cat.categories)
    if errors := [level for level in used if _trimmed(level) in ERRORS]:
        text = (
            f"{listing(errors)} is a declared level of {column.name!r}, but looks like a spreadsheet's error. If so, "
            "make it missing, as with na= when a file is read."
        )
        notes.append(Note(DataWarning, text))
    for same in _alike(used):
        if same[1:] and (len(fold(used[same[0]])) > 1 or len({_trimmed(used[k]) for k in same}) < len(same)):
            text = (
                f"The declared levels {listing(used[k] for k in same)} of {column.name!r} differ only in case or "
                "spaces, and were kept apart. If they are one level, give the column as plain text."
            )
            notes.append(Note(DataWarning, text))
            break
    names = list(map(_trimmed, levels))
    return column.cat.rename_categories(names) if len(set(names)) == len(names) else column


def level_codes(new: pd.Series, levels: pd.Index) -> Array:
    """Each value's position among the levels, or among their spellings if only one fits; -1 for a new one."""
    codes, uniques = pd.factorize(new)
    exact, loose = {level: k for k, level in enumerate(levels)}, dict[str, int]()
    for k, level in enumerate(levels):
        loose[fold(level)] = -1 if fold(level) in loose or _are_genotypes([level]) else k
    # A file may give 007 as text where another gives the number 7.
    by_number: dict[str, int] = {}
    for k, level in enumerate(levels):
        number = as_number(_trimmed(level))
        by_number[number] = -1 if number in by_number else k

    def place(value: Any) -> int:
        value = int(value) if isinstance(value, float) and value % 1 == 0 else value
        value = value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
        found = exact.get(value, exact.get(_trimmed(value), loose.get(fold(value), -1)))
        if found >= 0:
            return found
        found = by_number.get(as_number(_trimmed(value)), -1)
        if found < 0 or not (isinstance(value, str) and isinstance(levels[found], str)):
            return found
        is_unpadded = as_number(value) in (value, levels[found])  # 7 may be 007, but 07 is another label
        return found if is_unpadded and value.isdecimal() else -1

    return np.array([*map(place, uniques), -1])[codes]
