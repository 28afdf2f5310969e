"""Match the names of samples in two tables, allowing for the ways in which programs respell them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

_DECIMAL = re.compile(r"\d{1,25}(?:\.\d{1,25})?")
_FILE_ENDING = re.compile(
    r"(?:\.(?:bam|sam|cram|f(?:ast)?q|cel|txt|tsv|tab|csv|sf|gz|raw|mzml|mzxml|out|results|genes|isoforms)"
    r"|[._-](?:sorted|sort|dedup|markdup|counts?|htseq|quant|aligned|sortedbycoord)"
    r"|(?-i:Aligned|ReadsPerGene))+$",
    re.I,
)


def as_names(values: Iterable[object]) -> list[str]:
    """Labels as text, with whole numbers written whole. A missing label is empty."""
    names = []
    for value in values:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            names.append("")
        elif isinstance(value, float) and value.is_integer():
            names.append(str(int(value)))
        else:
            names.append(str(value).strip())
    return names


def counts_rows(names: Sequence[str]) -> bool:
    """Whether the names are 1, 2, 3, ... or 0, 1, 2, ..., in that order."""
    return any(all(name == str(k) for k, name in enumerate(names, first)) for first in (0, 1))


def as_number(name: str) -> str:
    """A number without its leading or trailing zeros. Any other name is unchanged."""
    if name.isdecimal():
        return name.lstrip("0") or "0"
    return format(Decimal(name).normalize(), "f") if _DECIMAL.fullmatch(name) else name


def _as_in_r(name: str) -> str:
    """R puts a dot for each other sign in a heading, and an X before one that begins with a digit."""
    dotted = re.sub(r"\W", ".", name)
    bare = re.sub(r"^X(?=[\d._])", "", dotted)
    return (as_number(bare) if bare.isdecimal() else bare).casefold()


def _as_loosely(name: str) -> str:
    """Other programs put an underscore for each other sign."""
    return _as_in_r(name.replace("_", "."))


def _as_file(name: str) -> str:
    file = re.split(r"[/\\]", name)[-1]
    return _as_loosely(_FILE_ENDING.sub("", file).rstrip("._-"))


def _as_folder(name: str) -> str:
    *folders, file = re.split(r"[/\\]", name)
    return _as_file(folders[-1] if folders else file)


# From the strictest to the loosest.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, as_number, _as_in_r, _as_loosely, _as_file, _as_folder)


def forms(names: Iterable[str]) -> set[str]:
    """Every form in which these names may be compared with others."""
    return {spelling(name) for name in set(names) for spelling in _SPELLINGS} - {""}


class Match(NamedTuple):
    places: np.ndarray  # for each name wanted, its first position among those given; -1 if it has none
    is_exact: bool  # no name had to be respelled

    @property
    def n_found(self) -> int:
        """How many different names were found."""
        return len(np.unique(self.places[self.places >= 0]))


class Names:
    """A column of names, which is put into each spelling only once."""

    def __init__(self, written: Sequence[str]) -> None:
        self.written = written
        self._spelled: dict[Callable[[str], str], list[str] | None] = {}

    def spelled(self, spelling: Callable[[str], str]) -> list[str] | None:
        """The names in another spelling; None if it would confuse two of them."""
        if spelling not in self._spelled:
            new = {name: spelling(name) for name in set(self.written)}
            confuses = len(set(new.values())) < len(new)
            self._spelled[spelling] = None if confuses else [new[name] for name in self.written]
        return self._spelled[spelling]


def match_names(wanted: Names, given: Names) -> Match:
    """Find each name among those given, in the strictest spelling that finds the most."""
    best = Match(places=np.full(len(wanted.written), -1), is_exact=True)
    for spelling in _SPELLINGS:
        ours = wanted.spelled(spelling)
        theirs = given.spelled(spelling)
        if ours is None or theirs is None:
            continue
        first_place = {name: k for k, name in reversed(list(enumerate(theirs))) if name}
        match = Match(places=np.array([first_place.get(name, -1) for name in ours], int), is_exact=spelling is str)
        if match.n_found > best.n_found:
            best = match
        if (best.places >= 0).all():
            break
    return best
