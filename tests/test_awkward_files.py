"""Files that are too large or locked, and columns that pandas cannot hold."""

import bz2
import gzip
import io
import lzma
import os
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import bayescorr as bc
from bayescorr._base import limits
from bayescorr._tables import sizes
from tests.cases import beta_of, same
from tests.test_files import DATA, ROWS, package, sheet, zipped
from tests.test_tables import csv, read

LIMIT = 2**23
PACKINGS = {
    "stream": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped(**{"data.csv": data}),
    "workbook": lambda data: zipped(**{"xl/workbook.xml": data}),
}


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", LIMIT)
    monkeypatch.setattr(sizes, "_PIECE_BYTES", 2**8)
    monkeypatch.setattr(sizes, "_HELD_BYTES", 2**10)


def pipe(content):
    """A stream that does not tell its size."""
    return SimpleNamespace(read=io.BytesIO(content).read)


def peak_while_refusing(source):
    tracemalloc.start()
    try:
        with pytest.raises(bc.BayescorrError, match="past the limit"):
            bc.read_table(source)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_table_past_the_limit_is_never_held(packing, small_limits, monkeypatch):
    monkeypatch.setattr(sizes, "_PIECE_BYTES", 2**15)
    assert peak_while_refusing(pipe(PACKINGS[packing](b"1,2\n" * (LIMIT // 4 + 1)))) < 0.6 * LIMIT


def test_a_file_past_the_limit_is_not_read(small_limits, tmp_path):
    (path := tmp_path / "large.csv").touch()
    os.truncate(path, LIMIT + 1)
    with path.open("rb") as file:
        peak_while_refusing(file)
        assert file.tell() == 0


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name != "workbook"])
def test_a_large_table_within_the_limit_is_read(packing, small_limits):
    same(bc.read_table(pipe(PACKINGS[packing](csv(DATA).encode()))), DATA)


def test_a_large_stream_is_read_though_the_disk_fills(small_limits, monkeypatch):
    class Filling(io.BytesIO):
        def write(self, data):
            return super().write(data[: 700 - self.tell()])

    monkeypatch.setattr("tempfile.TemporaryFile", lambda buffering: Filling())
    same(bc.read_table(pipe(csv(DATA).encode())), DATA)


def test_a_compressed_spss_file_is_measured_unpacked(tmp_path, monkeypatch):
    content = package(pd.DataFrame({"a": np.ones(20_000)}), "sav", tmp_path, compress=True)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(bc.BayescorrError, match="past the limit"):
        read(content)


def test_a_sheet_with_one_distant_cell_is_refused_before_it_is_laid_out(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", LIMIT)
    with pytest.raises(bc.BayescorrError, match="reach row 1,121 and column 700"):
        read(sheet([DATA.columns, *ROWS, *[[]] * 999, [*[None] * 699, "x"]]))


ODS_MANIFEST = """<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0">
<manifest:file-entry manifest:full-path="content.xml"><manifest:encryption-data/></manifest:file-entry>
</manifest:manifest>"""
LOCKED = {
    "Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(1000) + "EncryptedPackage".encode("utf-16-le"),
    "OpenDocument": zipped(
        **{"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": ODS_MANIFEST}
    ),
    "SPSS": b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(100),
}


@pytest.mark.parametrize("kind", LOCKED)
def test_a_password_is_named(kind):
    with pytest.raises(bc.BayescorrError, match="protected by a password"):
        read(LOCKED[kind])


def test_matrix_market_is_named():
    with pytest.raises(bc.BayescorrError, match="Matrix Market"):
        read("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n")


@pytest.mark.parametrize(
    ("kind", "display", "second_of_january"),
    [
        ("sav", "DATETIME20", 11_903_846_400),
        ("sav", "DATE11", 11_903_846_400),
        ("dta", "%td", 1),
        ("xport", "DATE9", 1),
    ],
)
def test_an_impossible_date_spoils_only_its_cell(kind, display, second_of_january, tmp_path):
    dated = DATA.assign(seen=float(second_of_january), born=[9e12, *[second_of_january] * 119])
    with pytest.warns(bc.DataWarning, match="'born' has a date outside"):
        table = read(package(dated, kind, tmp_path, variable_format={"seen": display, "born": display}))
    same(table[list(DATA)], DATA)
    assert table["born"].isna().tolist() == [True] + [False] * 119
    assert table["born"][1] == pd.Timestamp(table["seen"][1]) == pd.Timestamp("1960-01-02")


def test_an_impossible_date_in_parquet_and_arrow():
    table = pa.table(DATA).append_column("born", pa.array([10**8] * 120, pa.date32()))
    pyarrow.parquet.write_table(table, buffer := io.BytesIO())
    for data in (table, read(buffer.getvalue())):
        same(beta_of(data), beta_of(DATA))


@pytest.mark.parametrize("keys", [["id"], ["id", "x2"]])
def test_parquet_whose_index_repeats_columns(keys):
    frame = DATA.assign(id=np.arange(120) ** 2)
    pd.testing.assert_frame_equal(read(frame.set_index(keys, drop=False).to_parquet()), frame)


def test_parquet_says_that_it_lost_an_order():
    with pytest.warns(bc.DataWarning, match="'grade' were put in rising order"):
        read(pd.DataFrame({"grade": pd.Categorical([1, 2, 3], [3, 2, 1], ordered=True)}).to_parquet())


UNUSUAL = {
    "wide integers": pl.Series([2**100] * 120, dtype=pl.Int128),
    "lists of them": pl.Series([[1]] * 120, dtype=pl.List(pl.Int128)),
    "records": pl.Series([{"a": 1}] * 120),
    "far dates": pl.Series([10**8] * 120, dtype=pl.Int32).cast(pl.Date),
    "nanoseconds": pl.Series([1] * 120).cast(pl.Time),
    "bytes": pl.Series([b"\xff"] * 120),
    "nothing": pl.Series([None] * 120),
    "nested levels": pl.Series([["a"]] * 120, dtype=pl.List(pl.Categorical)),
    "objects": pl.Series([object()] * 120, dtype=pl.Object),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_an_unused_polars_column_does_not_matter(kind):
    same(beta_of(pl.from_pandas(DATA).with_columns(unused=UNUSUAL[kind])), beta_of(DATA))
