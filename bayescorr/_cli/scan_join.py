"""Join each sample's measurements to its row of covariates.

Every column that could name the samples is tried against every column of the covariates. The join is made only if
all the pairs that could be meant give each sample the same row.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._cli.scan_files import is_row_counter
from bayescorr._tables.cells import Table
from bayescorr._tables.grid import NUMBER, ROW_NAMES
from bayescorr._tables.labels import is_heading_of_labels
from bayescorr._tables.lookup import header_for, unpadded
from bayescorr._tables.markers import MISSING
from bayescorr._tables.spellings import Match, Names, as_names, counts_rows, match_names

HEADER = "header"  # the heading of the key that a table with its variables in rows has
_MOST_TEXT_COLUMNS = 20  # that are tried as the measurements' key


@dataclass(frozen=True, eq=False)
class Key:
    """A column, the row names or the header of a table, which may name its samples."""

    heading: str
    names: list[str]
    is_column: bool = False
    is_first: bool = False  # of the columns

    @cached_property
    def spellings(self) -> Names:
        return Names(self.names)

    @cached_property
    def is_counter(self) -> bool:
        return self.heading != HEADER and is_row_counter(self.heading, self.names)

    @cached_property
    def is_numeric(self) -> bool:
        return all(NUMBER.fullmatch(name) for name in self.names if name not in MISSING)

    @property
    def only_counts(self) -> bool:
        """Whether it runs 1, 2, 3, ... under a heading that does not say that these are names."""
        return counts_rows(self.names) and not self.is_labelled

    @property
    def is_labelled(self) -> bool:
        return self.is_column and is_heading_of_labels(self.heading)

    def __str__(self) -> str:
        return f"column {self.heading!r}" if self.is_column else self.heading


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A key of the measurements with one of the covariates."""

    ours: Key
    theirs: Key
    match: Match

    @property
    def shares_heading(self) -> bool:
        both_are_columns = self.ours.is_column and self.theirs.is_column
        return both_are_columns and unpadded(self.ours.heading) == unpadded(self.theirs.heading)

    @cached_property
    def repeated(self) -> tuple[str, str] | None:
        """A sample that has two rows, and the table in which it has them."""
        counts = Counter(self.theirs.names)
        seen = set()
        for name, place in zip(self.ours.names, self.match.places):
            if place in seen:
                return name, "measurements"
            if place >= 0 and counts[self.theirs.names[place]] > 1:
                return name, "covariates"
            if place >= 0:
                seen.add(place)
        return None

    def contradicts(self, other: _Candidate) -> bool:
        both = (self.match.places >= 0) & (other.match.places >= 0)
        return bool((self.match.places != other.match.places)[both].any())

    def __str__(self) -> str:
        return f"the measurements' {self.ours} to the covariates' {self.theirs}"


class Join(NamedTuple):
    rows: np.ndarray  # of the measurements
    sheet_rows: np.ndarray  # the row of the covariates for each of those
    key_columns: list[str]  # of the measurements
    words: str
    is_announced: bool  # even by a quiet command, because numbers or respelled names were joined


def _row_names(table: Table) -> list[Key]:
    index = table.frame.index
    return [Key(ROW_NAMES, as_names(index))] if index.name == ROW_NAMES else []


def _column(table: Table, j: int) -> Key:
    return Key(str(table.frame.columns[j]), table.written(j), is_column=True, is_first=j == 0)


def keys_of_covariates(table: Table) -> list[Key]:
    return [_column(table, j) for j in range(table.frame.shape[1])] + _row_names(table)


def keys_of_measurements(table: Table, sheet_keys: list[Key], wanted: str | None) -> list[Key]:
    """The row names, and the columns that hold text or that are headed as a key is. `wanted` is that of --id."""
    headings = {unpadded(key.heading) for key in sheet_keys if key.is_column}
    if wanted is not None:
        headings.add(unpadded(wanted))
    keys = _row_names(table)
    n_text = 0
    for j, (heading, dtype) in enumerate(table.frame.dtypes.items()):
        n_text += dtype.kind == "O"
        is_text = dtype.kind == "O" and n_text <= _MOST_TEXT_COLUMNS
        leads = j < 3 and dtype.kind in "iu" and is_heading_of_labels(str(heading))
        if is_text or leads or unpadded(heading) in headings:
            keys.append(_column(table, j))
    return keys


def _as_asked(keys: list[Key], sheet_keys: list[Key], wanted: str) -> tuple[list[Key], list[Key]]:
    """The keys that --id leaves on each side."""
    ours = [key for key in keys if key.is_column and unpadded(key.heading) == unpadded(wanted)]
    headings = [key.heading for key in sheet_keys]
    if ours and unpadded(wanted) not in map(unpadded, headings):
        return ours, sheet_keys
    heading = header_for(wanted, headings, "the covariates")
    return ours or keys, [key for key in sheet_keys if key.heading == heading]


def _is_plausible(candidate: _Candidate, is_asked: bool) -> bool:
    """Whether more than chance makes the names match."""
    n_found = candidate.match.n_found
    n_samples = len(candidate.ours.names)
    if not n_found:
        return False
    if candidate.ours.is_counter and not candidate.shares_heading:
        return is_asked and n_found == n_samples
    if candidate.ours.is_column and candidate.ours.is_numeric:
        is_headed_as_key = is_asked or candidate.theirs.is_labelled or not candidate.theirs.is_column
        finds_most = 2 * n_found >= min(n_samples, len(candidate.theirs.names))
        if sum([is_headed_as_key, candidate.shares_heading, finds_most]) < 2:  # any one may be chance
            return False
    if is_asked or candidate.repeated is None:
        return True
    if candidate.ours.is_column and candidate.ours.names == candidate.theirs.names:
        return False  # such as a subject with several samples; the rows are in one order
    names_samples = candidate.theirs.is_labelled or not candidate.theirs.is_column or not candidate.theirs.is_numeric
    return names_samples and 4 * n_found >= n_samples


def _preferring(candidates: list[_Candidate], preferred: list[_Candidate]) -> list[_Candidate]:
    """The preferred ones, unless they match far fewer samples than another does."""
    most = max((candidate.match.n_found for candidate in candidates), default=0)
    return preferred if any(2 * candidate.match.n_found >= most for candidate in preferred) else candidates


def _is_rival(other: _Candidate, best: _Candidate) -> bool:
    """Whether a candidate matches enough samples to be the one that is meant, though another matches more."""
    best_is_convincing = best.theirs.is_labelled and best.match.n_found == len(best.ours.names)
    is_unlikely = other.repeated is not None or (best_is_convincing and not other.theirs.is_labelled)
    share_needed = 0.9 if is_unlikely else 0.5
    return other.match.n_found >= share_needed * best.match.n_found


def _best_and_rivals(candidates: list[_Candidate], used: Collection[str]) -> list[_Candidate]:
    """Those of the candidates that could be what is meant, with the best first."""
    covariates = set(map(unpadded, used))
    candidates = _preferring(candidates, [c for c in candidates if unpadded(c.theirs.heading) not in covariates])
    candidates = [c for c in candidates if not c.ours.is_counter] or candidates
    if any(c.theirs.is_labelled or not c.theirs.is_numeric for c in candidates):
        candidates = [c for c in candidates if not c.theirs.is_counter]

    kept = []
    for key in dict.fromkeys(c.ours for c in candidates):
        own = [c for c in candidates if c.ours is key]
        own = _preferring(own, [c for c in own if c.shares_heading])
        # Names such as 007 or X7 that are found as they stand need no respelling to match a column with 7.
        if not all(name.isdecimal() and name == str(int(name)) for name in key.names):
            own = [c for c in own if c.match.is_exact and c.match.n_found == len(key.names)] or own
        kept += own

    kept.sort(key=lambda c: (c.match.n_found, c.repeated is None, not c.ours.is_numeric, c.theirs.is_labelled))
    best = kept.pop()
    return [best, *(c for c in reversed(kept) if _is_rival(c, best))]


def _check_agreement(rivals: list[_Candidate]) -> None:
    best, *others = rivals
    other = next((other for other in others if other.contradicts(best)), None)
    if other is None:
        return
    if other.theirs is best.theirs:
        remedy = (
            f"Give the right column of the measurements the heading {best.theirs.heading!r}, and name it with --id."
        )
    else:
        remedy = f"Say which is right with --id {best.theirs.heading!r} or --id {other.theirs.heading!r}."
    raise BayescorrError(
        f"The samples could be joined in two ways, which give them different covariates: {best}, or {other}. {remedy}"
    )


def _real_names(keys: list[Key], sheet_keys: list[Key]) -> Key | None:
    """The key that plainly names the measurements' samples, if they have one."""
    headings = {unpadded(key.heading) for key in sheet_keys}
    for key in keys:
        if key.is_counter or (key.is_column and len(set(key.names)) < len(key.names)):
            continue
        is_shared = unpadded(key.heading) in headings
        if not key.is_column or (key.is_labelled and is_shared):
            return key
        if not any(map(NUMBER.fullmatch, key.names)) and (key.is_first or key.is_labelled or is_shared):
            return key
    return None


def _no_match(ours: Key, sheet_keys: list[Key]) -> BayescorrError:
    def likeness(key: Key) -> tuple[bool, bool, int, bool]:
        same_heading = unpadded(key.heading) == unpadded(ours.heading)
        return not key.is_counter, same_heading or key.is_labelled, len(set(key.names)), not key.is_numeric

    theirs = max(sheet_keys, key=likeness)
    remedy = "Spell the names alike in both files"
    if len(sheet_keys) > 1:
        remedy += ", or give the right column with --id"
    if ours.heading != HEADER:
        remedy += "; or if each row is a variable, add --in-rows"
    return BayescorrError(
        f"No sample, such as {listing(ours.names[:3])} in the measurements' {ours}, is named in the covariates, whose "
        f"{theirs} has {listing(theirs.names[:3])}. {remedy}."
    )


def _by_position(n_rows: int, n_sheet_rows: int) -> Join:
    if n_rows != n_sheet_rows:
        raise BayescorrError(
            f"The measurements have {n_rows:,} rows and the covariates {n_sheet_rows:,}, with no column of sample "
            "names in both. Add one and give it with --id; or if each row is a variable, add --in-rows."
        )
    warn(DataWarning, "The two files share no column of sample names, so their rows were paired by position.")
    rows = np.arange(n_rows)
    return Join(rows=rows, sheet_rows=rows, key_columns=[], words=f"{n_rows:,} samples by position", is_announced=False)


def _warn_of_doubts(best: _Candidate, is_asked: bool) -> None:
    lost = [name for name, place in zip(best.ours.names, best.match.places) if place < 0]
    if lost:
        warn(DataWarning, f"These samples have no covariates, and were left out: {listing(lost, 5)}.")
    theirs = best.theirs
    is_trusted = theirs.is_labelled or best.shares_heading or not theirs.is_column
    if not is_asked and theirs.is_numeric and (theirs.is_counter or not is_trusted):
        warn(
            DataWarning,
            f"The samples were joined by the numbers in the covariates' {theirs}, which may only count rows or runs. "
            f"If they do name the samples, say so with --id {theirs.heading!r}.",
        )


def join(keys: list[Key], n_rows: int, sheet_keys: list[Key], wanted: str | None, used: Collection[str]) -> Join:
    """The rows that belong together. `wanted` is the column of --id, and `used` are those that the terms name."""
    is_asked = wanted is not None
    n_sheet_rows = len(sheet_keys[0].names)
    if wanted is not None:
        keys, sheet_keys = _as_asked(keys, sheet_keys, wanted)
    candidates = [
        _Candidate(ours=ours, theirs=theirs, match=match_names(ours.spellings, theirs.spellings))
        for ours in keys
        for theirs in sheet_keys
    ]
    candidates = [candidate for candidate in candidates if _is_plausible(candidate, is_asked)]

    real_names = _real_names(keys, sheet_keys)
    sheet_has_names = any(not key.is_counter and key.is_labelled for key in sheet_keys)
    if real_names is not None and sheet_has_names:  # then row numbers must not stand in for names that fail to match
        candidates = [c for c in candidates if c.ours is real_names or not c.ours.only_counts]
    if not candidates:
        if real_names is not None:
            raise _no_match(real_names, sheet_keys)
        if is_asked:
            raise BayescorrError(
                f"The measurements have no sample names that match {wanted!r}. Add a column with that heading; or if "
                "each row is a variable, add --in-rows."
            )
        return _by_position(n_rows, n_sheet_rows)

    rivals = _best_and_rivals(candidates, used)
    _check_agreement(rivals)
    best = rivals[0]
    if best.repeated:
        name, table = best.repeated
        raise BayescorrError(f"The sample {name!r} appears twice in the {table}, in joining {best}. Give each one row.")
    _warn_of_doubts(best, is_asked)

    rows = np.flatnonzero(best.match.places >= 0)
    sheet_rows = best.match.places[rows]
    words = f"{len(rows):,} samples, by matching {best}"
    spellings = ((best.ours.names[row], best.theirs.names[place]) for row, place in zip(rows, sheet_rows))
    if respelled := next((pair for pair in spellings if pair[0] != pair[1]), None):
        words += f", as in {respelled[0]!r} to {respelled[1]!r}"
    key_columns = [c.ours.heading for c in rivals if c.ours.is_column and (c is best or c.ours.is_labelled)]
    return Join(
        rows=rows,
        sheet_rows=sheet_rows,
        key_columns=list(dict.fromkeys(key_columns)),
        words=words,
        is_announced=respelled is not None or best.theirs.is_numeric,
    )
