"""Columns of labels that look like numbers, and that would lose something if they were read as numbers."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._tables.grid import POINT

_LABEL_WORDS = frozenset(
    "id ids identifier code barcode key label name accession sample specimen subject patient participant "  # noqa: SIM905
    "cluster psu stratum site clone well plate zip postcode icd item section version".split()
)
_GLANCE = 20  # cells
_NUMBER_WORDS = frozenset("no nr num number".split())  # noqa: SIM905


def is_heading_of_labels(name: str) -> bool:
    """Whether a heading ends in a word for a label. "sample_id" and "SampleNo" do, and "sample_weight" does not."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = [word for word in re.findall(r"[a-z]+", spaced.lower()) if word not in _NUMBER_WORDS]
    if not words:
        return False
    return words[-1] in _LABEL_WORDS or words[-1].removesuffix("id") in _LABEL_WORDS


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, f"^(?:{pattern})$")).as_py())


def _any_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, f"^(?:{pattern})$")).as_py())


def _would_merge(cells: pa.Array) -> bool:
    """Whether two spellings are one number. A whole number may be written with or without ".0"."""
    spellings = pc.unique(pc.replace_substring_regex(cells, r"^(\d+)\.0$", r"\1"))
    values = np.array([float(spelling) for spelling in spellings.to_pylist()])
    return len(np.unique(values)) < len(values) or not np.isfinite(values).all()


def _are_padded_codes(cells: pa.Array) -> bool:
    """Whether digits have one width, of three or more. Two digits are usually a month, a day or an hour."""
    widths = pc.min_max(pc.utf8_length(cells)).as_py()
    return bool(widths["min"] == widths["max"] >= 3)


def _may_be_labels(cells: pa.Array, named: bool) -> bool:
    """A quick look, which rules out nearly every column of measurements."""
    first = [cell.replace(POINT, ".") for cell in cells[:_GLANCE].to_pylist()]
    if all(cell.isdecimal() for cell in first):
        return _any_match(cells, r"0\d+|\d+[eE]\d+")
    return named or all(re.fullmatch(r"\d+(?:[eE]\d+|\.[1-9]\d?)?", cell) for cell in first)


def are_labels(name: str, text: pa.Array) -> bool:
    """Whether a column of numbers must stay text. A model still takes it as numbers, unless it is a factor there."""
    named = is_heading_of_labels(name)
    cells = text.drop_null()
    if not len(cells) or not _may_be_labels(cells, named):
        return False
    cells = pc.replace_substring(pc.unique(cells), POINT, ".")
    if _all_match(cells, r"\d+"):
        return _any_match(cells, r"0\d+") and (named or _are_padded_codes(cells) or _would_merge(cells))
    if _all_match(cells, r"\d+(?:[eE]\d+)?"):  # wells and clones, such as 1E5
        return named or _would_merge(cells)
    if _all_match(cells, r"\d+\.[1-9]\d?"):  # numbered items, where 1.10 follows 1.9
        return _would_merge(cells)
    if named and _all_match(cells, r"\d+(?:\.\d+|[eE]\d+)?"):
        return _would_merge(cells) or _any_match(cells, r"0\d.*|\d+[eE]\d+")
    return False
