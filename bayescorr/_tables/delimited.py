"""From the bytes of a CSV or TSV file to a grid of text."""

from __future__ import annotations

import codecs
import csv
import io
import re
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayescorr._base.errors import BayescorrError, DataWarning, warn
from bayescorr._tables import grid, headers, preambles
from bayescorr._tables.markers import Markers

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)  # UTF-16 of mostly plain text is half zeros
    if max(even, odd) > len(raw[:2000]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def shows_its_encoding(raw: bytes) -> bool:
    """Whether a text is recognisably UTF-8, UTF-16 or UTF-32."""
    try:
        raw.decode(_marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _as_utf8(raw: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(raw)
    if encoding is None and raw.isascii():
        return raw
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff").encode()
    except LookupError:
        raise BayescorrError(f"encoding={encoding!r} is not known. Try 'utf-8', 'cp1252' or 'utf-16'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if encoding:
            raise BayescorrError(f"Line {line} is not valid {encoding}. Name the right one with encoding=.") from None
        word = re.split(rb"[,;\t\r\n]", raw[max(error.start - 20, 0) : error.start])[-1]
        word += re.split(rb"[,;\t\r\n]", raw[error.start : error.start + 20])[0]
    if b"\0" not in raw[:2000]:
        warn(
            DataWarning,
            f"The file is not UTF-8, so it was read as Windows-1252; line {line} then has "
            f"{word.decode('cp1252', 'replace')!r}. If that is wrong, name its code page with encoding=.",
        )
    try:
        return raw.decode("cp1252").encode()
    except UnicodeDecodeError:  # five bytes are undefined there; Latin-1 keeps them distinct
        return raw.decode("latin-1").encode()


def _reader(data: bytes, sep: str) -> csv._reader:  # type: ignore[name-defined]
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", errors="replace", newline="")
    return csv.reader(map(str.strip, lines) if sep == " " else lines, delimiter=sep, skipinitialspace=True)


def _separator(head: bytes, skip: int) -> str:
    """The separator that gives the most rows one width. A comma loses ties, since it may be a decimal mark."""

    def regularity(sep: str) -> int:
        try:
            return grid.usual_width(list(islice(_reader(head, sep), skip, skip + grid.SAMPLE)))[1]
        except csv.Error:
            return 0

    scores = {sep: regularity(sep) for sep in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    spaces = regularity(" ")
    return (
        " "
        if scores[best] < 0.5 * spaces and spaces > 0.8 * min(head.count(b"\n"), grid.SAMPLE)
        else best
        if scores[best]
        else ","
    )


def _fast(data: bytes, sep: str, lines: int, width: int) -> list[pa.Array] | None:
    """The columns of a regular file, by Arrow's reader; None for any file that needs care."""
    if sep == " " or re.search(re.escape(sep.encode()) + rb' +"', data[:100_000]):
        return None
    start, names = 0, [str(j) for j in range(width)]
    for match in islice(re.finditer(rb"\r\n|\n|\r", data), lines):
        start = match.end()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=sep, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    broken = b'"' in data and any(pc.any(pc.match_substring_regex(column, "[\r\n]")).as_py() for column in columns)
    return None if broken or not start else columns


def _careful(data: bytes, sep: str, header: int, width: int) -> list[pa.Array]:
    reader, short, line = _reader(data, sep), [], 1
    slabs, rows = [], []
    for k, row in enumerate(reader):
        if k > header:
            if reader.line_num > line and any(
                text.count(sep) >= max(width - 1, 1) for cell in row for text in cell.splitlines()[1:]
            ):
                raise BayescorrError(
                    f"A quotation mark on line {line} is not closed, and swallows the rows after it. Remove it."
                )
            if any(map(grid.clean, row[width:])):
                raise BayescorrError(
                    f"Line {line} has {len(row)} fields, but the table has {width}. Quote any value that "
                    f"contains {sep!r}, or name the separator with sep=. If the first field holds row names, give it "
                    "a heading."
                )
            if len(row) < width and sum(map(bool, map(grid.clean, row))) > 1:
                short.append(line)
            rows.append(row)
        line = reader.line_num + 1
        if len(rows) == 50_000:
            slabs.append(grid.from_rows(rows, width))
            rows = []
    if short:
        warn(
            DataWarning,
            f"{len(short):,} rows, the first on line {short[0]}, have fewer than {width} fields. Their last "
            "columns were read as missing; check that the file is not cut off.",
        )
    return [pa.concat_arrays(list(pieces)) for pieces in zip(*slabs, grid.from_rows(rows, width))]


def _are_row_names(firsts: list[str], sep: str) -> bool:
    """Whether one more field than there are headings is R's row names, and not a value split by the separator."""
    n_distinct = len(set(firsts))
    if n_distinct == len(firsts):
        return True
    # A matrix may repeat a row's name. But commas and spaces are common inside values.
    return sep not in ", " and 2 * n_distinct > len(firsts) and not all(map(grid.NUMBER.fullmatch, firsts))


def read_grid(
    raw: bytes, sep: str | None, encoding: str | None, skip: int | None, markers: Markers
) -> tuple[grid.Grid, str]:
    """The table in a text file, and its separator."""
    data = _as_utf8(raw, encoding).rstrip(b"\0\x1a")
    if b"\0" in data[:100_000]:
        raise BayescorrError(
            "It is not a table in a format that bayescorr reads: CSV, Excel, Parquet, Stata, SPSS or SAS."
        )
    data, n_above = preambles.without_preamble(data)
    if skip is None:
        skip = n_above
    sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(sep or "", sep)
    if hint := re.match(rb'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', data):  # Excel's own hint; its line stays, empty
        sep, data = sep or hint[1].decode(), data[hint.end() :]
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
        raise BayescorrError(f"sep={sep!r} must be one character, 'tab' or 'space'.")
    sep = sep or _separator(data[:1_000_000], skip or 0)
    try:
        reader = _reader(data, sep)
        sample = [(row, reader.line_num) for row in islice(reader, (skip or 0) + grid.SAMPLE)]
        rows = [row for row, _ in sample]
        names, header = headers.find(rows, skip, markers)
        width = max(len(names), grid.usual_width(rows[header + 1 :])[0])
        if any(map(grid.clean, (cell for row in rows[header + 1 :] for cell in row[len(names) :]))):
            firsts = [row[0] for row in rows[header + 1 :] if any(row)]
            width = len(names) + (width == len(names) + 1 and _are_row_names(firsts, sep))
        columns = _fast(data, sep, sample[header][1], width) or _careful(data, sep, header, width)
    except csv.Error as error:
        raise BayescorrError(
            f"It is not a readable table ({error}). Look for a quotation mark that is not closed."
        ) from None
    return grid.tidy(names, columns), sep
