"""From the scan command's files and options to the data that it scans."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._cli import scan_files, scan_join, terminal
from bayescorr._cli.scan_reading import Tables, read_tables
from bayescorr._design.formula import parse_terms
from bayescorr._tables.lookup import unpadded
from bayescorr._tables.spellings import forms


class Inputs(NamedTuple):
    data: pd.DataFrame
    responses: pd.DataFrame | list[str] | None
    against: list[str] | None
    pairs: list[tuple[str, str]] | None
    joined: str | None  # in words


def _columns_of(terms: str) -> list[str]:
    try:
        return list(parse_terms(terms, "the terms").uses.columns)
    except BayescorrError:  # the scan itself will say what is wrong
        return []


def _measurements(tables: Tables, in_rows: bool, sheet_keys: list[scan_join.Key], quiet: bool) -> pd.DataFrame:
    """The measurements with a row for each sample."""
    if not in_rows:
        return tables.measurements.frame
    samples = forms(name for key in sheet_keys for name in key.names)
    frame, annotations = scan_files.transposed(tables.measurements, samples)
    if annotations and not quiet:
        terminal.tell("Left out", f"the columns {listing(annotations, 8)}, which hold no sample's measurements")
    return frame


def _not_measured(tables: Tables, frame: pd.DataFrame, in_rows: bool, used: Collection[str]) -> list[str]:
    """The columns that are scanned only if they are named: row numbers, or what a GCT file says of its samples."""
    names = list(frame.columns[: tables.n_annotation_rows]) if in_rows else scan_files.row_counters(tables.measurements)
    folded = set(map(unpadded, used))
    return [name for name in names if unpadded(name) not in folded]


def _pairs(tables: Tables) -> list[tuple[str, str]] | None:
    if tables.pairs is None:
        return None
    if tables.pairs.frame.shape[1] < 2:
        raise BayescorrError("The file of --pairs has one column. Give it a header, and then two names in each row.")
    return list(zip(tables.pairs.written(0), tables.pairs.written(1)))


def read_inputs(file: str, terms: str, given: dict[str, Any]) -> Inputs:
    if given["pairs"] and (given["responses"] or given["against"]):
        raise BayescorrError("--pairs already says which columns to test. Leave out --responses and --against.")
    used = _columns_of(terms)
    in_rows = given["in_rows"]
    tables = read_tables(file, given, used)
    sheet_keys = [] if tables.covariates is None else scan_join.keys_of_covariates(tables.covariates)
    frame = _measurements(tables, in_rows, sheet_keys, given["quiet"])
    unmeasured = _not_measured(tables, frame, in_rows, used)

    covariates = None
    joined = None
    if tables.covariates is not None:
        if in_rows:
            keys = [scan_join.Key(scan_join.HEADER, list(frame.index))]
        else:
            keys = scan_join.keys_of_measurements(tables.measurements, sheet_keys, given["key"])
        join = scan_join.join(keys, len(frame), sheet_keys, given["key"], used)
        frame = frame.drop(columns=join.key_columns).iloc[join.rows].reset_index(drop=True)
        covariates = tables.covariates.frame.iloc[join.sheet_rows].reset_index(drop=True)
        joined = join.words
        if join.is_announced or not given["quiet"]:
            terminal.tell("Joined", joined)

    responses = scan_files.chosen("--responses", given["responses"], list(frame.columns))
    against = scan_files.chosen("--against", given["against"], list(frame.columns))
    pairs = _pairs(tables)
    if responses is None and pairs is None:
        unmeasured = [name for name in unmeasured if name in frame and name not in (against or ())]
        if unmeasured:
            warn(DataWarning, f"The scan left out {listing(unmeasured, 6)}, which only numbers or describes samples.")
        frame = frame.drop(columns=unmeasured)

    if covariates is None:
        return Inputs(data=frame, responses=responses, against=against, pairs=pairs, joined=None)
    if responses is None:
        repeated = [name for name in used if name in frame and name in covariates and name not in (against or ())]
        if pairs is None:
            frame = frame.drop(columns=repeated)
        return Inputs(data=covariates, responses=frame, against=against, pairs=pairs, joined=joined)
    # Names are looked up beside the covariates.
    data = covariates[[name for name in covariates.columns if name not in frame]].join(frame)
    return Inputs(data=data, responses=responses, against=against, pairs=pairs, joined=joined)
