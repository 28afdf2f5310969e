"""Read the scan command's files. They share one set of reading options, though they may be written differently."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._cli import options
from bayescorr._tables import preambles
from bayescorr._tables.cells import Table
from bayescorr._tables.grid import NUMBER
from bayescorr._tables.lookup import headers_like
from bayescorr._tables.markers import Markers
from bayescorr._tables.read import File, Options, load

Given = dict[str, Any]  # reading options by name, without those that were not given

_LAYOUT = ("sheet", "sep", "skip")
_OPTION_IN_ADVICE = re.compile(rf"(?<![\w'\"`])({'|'.join(options.READING)})=(?=(['\"\d])?)")


class Tables(NamedTuple):
    measurements: Table
    n_annotation_rows: int
    covariates: Table | None
    pairs: Table | None


class _Attempt(NamedTuple):
    """One reading of a file. Its warnings and its error are held back until it is chosen."""

    outcome: Table | BayescorrError
    said: list[warnings.WarningMessage]

    @property
    def headers(self) -> list[str]:
        return list(map(str, self.outcome.frame.columns)) if isinstance(self.outcome, Table) else []

    def has_one_of(self, names: Collection[str]) -> bool:
        return any(headers_like(name, self.headers) for name in names)

    def accept(self, prefix: str = "") -> Table:
        """Give its warnings and its table, or raise its error. Their advice names the flags with this prefix."""

        def reworded(text: object) -> str:
            return _OPTION_IN_ADVICE.sub(lambda m: f"--{prefix}{m[1]}{' ' if m[2] else ''}", str(text))

        for warning in self.said:
            warnings.warn(reworded(warning.message), warning.category, stacklevel=2)
        if isinstance(self.outcome, BayescorrError):
            raise BayescorrError(reworded(self.outcome))
        return self.outcome


def _attempt(file: File, reading: Options) -> _Attempt:
    with warnings.catch_warnings(record=True) as said:
        try:
            return _Attempt(file.read(reading), said)
        except BayescorrError as error:
            return _Attempt(error, said)


def _given(given: dict[str, Any], prefix: str) -> Given:
    return {name: given[prefix + name] for name in options.READING if given[prefix + name] not in (None, ())}


def _subsets(given: Given, names: Collection[str]) -> Iterator[Given]:
    """Every choice from these of the options, from all of them to none."""
    present = [name for name in given if name in names]
    for size in range(len(present), -1, -1):
        for chosen in combinations(present, size):
            yield {name: given[name] for name in chosen}


def _has_numbers_for_headers(attempt: _Attempt) -> bool:
    return 2 * sum(bool(NUMBER.fullmatch(header)) for header in attempt.headers) > len(attempt.headers)


def _leaving_out(file: File, shared: Given, with_all: _Attempt) -> tuple[_Attempt, Given]:
    """The reading without any options that seem to be meant for another file, and those options."""
    if len(with_all.headers) > 1:
        if shared.get("skip") and _has_numbers_for_headers(with_all):
            attempt = _attempt(file, Options.checked(**shared | {"skip": None}))
            if len(attempt.headers) == len(with_all.headers) and not _has_numbers_for_headers(attempt):
                return attempt, {"skip": shared["skip"]}
        return with_all, {}
    optional = [name for name in shared if name != "na"]
    for kept in _subsets(shared, optional):
        left_out = {name: shared[name] for name in optional if name not in kept}
        if not left_out:
            continue
        attempt = _attempt(file, Options.checked(na=shared.get("na"), **kept))
        if len(attempt.headers) > 1:
            return attempt, left_out
    return with_all, {}


def _markers_for_covariates(shared: Given) -> Markers | None:
    """The usual markers and those of --na, except 0: a measurement of 0 may be missing, but a covariate's is not."""
    markers = Options.checked(na=shared.get("na")).na
    if markers is None:
        return None
    zero = Markers(frozenset(), (0.0,))
    texts = {text for text in markers.texts if not zero.matches(text)}
    return Markers(Markers().texts | texts, tuple(number for number in markers.numbers if number))


def _read_covariates(file: File, shared: Given, own: Given, used: Collection[str]) -> _Attempt:
    """The file under its own options, and under those of the shared ones that bring the covariates to light."""
    base = Options.checked(usual_decimal=shared.get("decimal"), usual_encoding=shared.get("encoding"), **own)
    if base.na is None:
        base = replace(base, na=_markers_for_covariates(shared))
    layouts = [name for name in _LAYOUT if name not in own]
    for layout in _subsets(shared, layouts):
        attempt = _attempt(file, replace(base, **layout))
        if attempt.has_one_of(used):
            break
    return attempt  # failing that, the last, which has none of them


def _warn_of_kept_zeros(file: File, table: Table, shared: Given, own: Given, used: Collection[str]) -> None:
    """Say if --na 0 was not applied to a covariate that has zeros."""
    markers = Options.checked(na=shared.get("na")).na
    if markers is None or "na" in own or 0 not in markers.numbers:
        return
    headers = [header for name in used for header in headers_like(name, list(table.frame.columns))]
    with_zeros = [header for header in headers if table.frame[[header]].isin([0]).any(axis=None)]
    if with_zeros:
        warn(
            DataWarning,
            f"--na 0 was not applied to {listing(with_zeros)} in {file.name!r}. If a 0 is missing there too, add "
            "--covariates-na 0.",
        )


def _read_pairs(file: File, shared: Given) -> _Attempt:
    """The file as it seems to be written; or if that fails, under the fewest shared options that succeed."""
    base = Options(usual_encoding=shared.get("encoding"), usual_decimal=shared.get("decimal", "."))
    attempts = []
    for layout in sorted(_subsets(shared, _LAYOUT), key=len):
        attempts.append(_attempt(file, replace(base, **layout)))
        if len(attempts[-1].headers) > 1:
            return attempts[-1]
    return attempts[0]


def _is_same_file(first: str, second: str) -> bool:
    return os.path.realpath(os.path.expanduser(first)) == os.path.realpath(os.path.expanduser(second))


def read_tables(path: str, given: dict[str, Any], used: Collection[str]) -> Tables:
    """The tables of the command's options. `used` are the columns that its terms name."""
    shared = _given(given, "")
    own = _given(given, "covariates_")
    file = load(path)
    with_all = _attempt(file, Options.checked(**shared))
    measurements = with_all
    pairs = _read_pairs(load(given["pairs"]), shared) if given["pairs"] else None

    covariates = None
    if given["covariates"]:
        sheet_file = load(given["covariates"])
        measurements, left_out = _leaving_out(file, shared, with_all)
        if _is_same_file(path, given["covariates"]):
            shared.pop("sheet", None)
        covariates = _read_covariates(sheet_file, shared, left_out | own, used)
        if left_out and not covariates.has_one_of(used):  # the options do not suit that file either
            measurements = with_all
            covariates = _read_covariates(sheet_file, shared, own, used)
    elif pairs and pairs.headers and not with_all.headers and "sheet" in shared and file.kind != "sheet":
        measurements = _leaving_out(file, shared, with_all)[0]

    tables = Tables(
        measurements=measurements.accept(),
        n_annotation_rows=preambles.n_annotation_rows(file.raw),
        covariates=covariates.accept("covariates-") if covariates else None,
        pairs=pairs.accept() if pairs else None,
    )
    if tables.covariates is not None:
        _warn_of_kept_zeros(sheet_file, tables.covariates, shared, own, used)
    return tables
