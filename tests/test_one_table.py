"""One table gives one fit, whatever container or file holds it."""

import gzip
import io
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescorr as bc
from tests.cases import same
from tests.test_files import zipped
from tests.test_tables import csv, read, workbook

WORDS = ["north", "South", "far west", "None", "Max", "a;b", "x, y", "O'Neil", "2nd"]


@st.composite
def tables(draw):
    """A table with numbers of any size, a factor, a flag, counts and gaps, and the options of a model for it."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(150, 250))
    table = bc.simulate(n, [0.3, 0.8], seed=rng)[["y1", "y2", "x1"]]
    table = (table * 10.0 ** np.array(draw(st.tuples(*[st.integers(-1, 4)] * 3)))).round(4)
    levels = draw(st.lists(st.sampled_from(WORDS), min_size=2, max_size=3, unique=True))
    table = table.assign(site=rng.choice(levels, n), flag=rng.integers(0, 2, n), n=rng.integers(1, 4, n))
    if draw(st.booleans()):
        table["y2"] = 1 * (table["y2"] > 0)
    for name in draw(st.sets(st.sampled_from(["y1", "x1", "site"]))):
        table[name] = table[name].mask(rng.random(n) < 0.05)
    terms = draw(st.sampled_from(["x1 + site", "scale(x1) + flag", "poly(x1, 2)", "0 + site + C(flag)"]))
    options = {"formula": f"y1 + y2 ~ {terms}", "weights": draw(st.sampled_from([None, "n"]))}
    return table[draw(st.permutations(list(table)))], options


def swapped(column):
    values = column.to_numpy()
    return values.astype(values.dtype.newbyteorder()) if values.dtype.kind in "if" else values


def masked(column):
    filler = 999 if column.dtype.kind in "if" else "999"
    return np.ma.array(column.fillna(filler).to_numpy(), mask=column.isna())


def through(writer):
    def hold(table):
        with tempfile.TemporaryDirectory() as folder:
            writer(table.fillna({"site": ""}), str(path := Path(folder) / "table"))
            return bc.read_table(path)

    return hold


HOLDERS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda t: pl.from_pandas(t).lazy(),
    "polars categorical": lambda t: pl.from_pandas(t).cast({"site": pl.Categorical}),
    "arrow": pa.table,
    "arrow dtypes": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "nullable dtypes": lambda t: t.convert_dtypes(),
    "objects": lambda t: t.astype(object),
    "categorical": lambda t: t.astype({"site": "category"}),
    "lists": lambda t: t.to_dict("list"),
    "records": lambda t: t.to_dict("records"),
    "record array": lambda t: t.to_records(index=False),
    "masked arrays": lambda t: {name: masked(t[name]) for name in t},
    "other byte order": lambda t: {name: swapped(t[name]) for name in t},
    "shuffled series": lambda t: {name: t[name].sample(frac=1, random_state=k) for k, name in enumerate(t)},
    "repeated index": lambda t: t.set_axis(t.index % 7),
    "untidy headers": lambda t: t.rename(columns=lambda name: f" {name.upper()} "),
    "csv": lambda t: read(csv(t)),
    "decimal commas": lambda t: read(csv(t, sep=";", decimal=",", float_format="%.4f")),
    "missing codes": lambda t: read(csv(t, na_rep="-9999999.0"), na=-9999999),
    "utf-16 tabs": lambda t: read(csv(t, sep="\t").encode("utf-16")),
    "gzip": lambda t: read(gzip.compress(csv(t).encode())),
    "zip": lambda t: read(zipped(**{"table.csv": csv(t)})),
    "xlsx": lambda t: read(workbook({"table": t})),
    "parquet": lambda t: bc.read_table(io.BytesIO(t.to_parquet())),
    "stata": through(pyreadstat.write_dta),
    "spss": through(pyreadstat.write_sav),
    "spss portable": through(lambda t, path: pyreadstat.write_por(t.rename(columns=str.upper), path)),
    "sas transport": through(pyreadstat.write_xport),
}


@pytest.mark.parametrize("holder", HOLDERS)
@settings(max_examples=12)
@given(tables())
def test_one_fit(holder, case):
    table, options = case
    held = HOLDERS[holder](table)
    expected, found = (bc.Model(data=data, **options).fit_mle() for data in (table, held))
    assert (found.n_obs, found.n_dropped, found.status) == (expected.n_obs, expected.n_dropped, expected.status)
    assert found.model.terms == expected.model.terms
    same(found.beta / expected.se, expected.beta / expected.se)
    same(*(np.sort(expected.predict(data)["rho"]) for data in (held, table)))
