"""Text formats of genomics that put their table after a preamble of a known form."""

from __future__ import annotations

import re

from bayescorr._base.errors import BayescorrError

_GEO_BEGIN = re.compile(rb"^![a-z_]+_table_begin[ \t,;]*\r?\n", re.M | re.I)
_GEO_END = re.compile(rb"^![a-z_]+_table_end", re.M | re.I)
_GCT = re.compile(rb"#1\.[23]\s*\n\d+\t\d+(?:\t\d+\t(?P<n_annotations>\d+))?[ \t]*\r?\n")


def n_annotation_rows(data: bytes) -> int:
    """How many rows below the header of a GCT file describe the samples, and are not measurements."""
    gct = _GCT.match(data)
    return int(gct["n_annotations"] or 0) if gct else 0


def without_preamble(data: bytes) -> tuple[bytes, int | None]:
    """The text with any known preamble made blank, and the number of rows above its header if that is known."""
    if data.startswith(b"%%MatrixMarket"):
        raise BayescorrError(
            "It is a Matrix Market file, which holds a sparse matrix and not a table. In Python, read it with "
            "scipy.io.mmread and give the matrix to bayescorr.scan; or save it as a table with names."
        )
    if _GCT.match(data):
        return data, 2
    if not data.startswith((b"!", b"^")):
        return data, None
    beginnings = list(_GEO_BEGIN.finditer(data))
    if len(beginnings) > 1:
        raise BayescorrError(f"It is a GEO file with {len(beginnings):,} tables. Use the series matrix file instead.")
    if not beginnings:
        return data, None
    start = beginnings[0].end()
    end = _GEO_END.search(data, start)
    table = data[start : end.start() if end else None]
    table = re.sub(rb"\tnull(?=[\t\r\n])", b"\t", table)  # GEO's marker for a missing value
    n_above = data.count(b"\n", 0, start)
    return b"\n" * n_above + table, n_above
