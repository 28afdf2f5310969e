"""A container's own meaning is kept: its labels, masks, order, declared levels and whole numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayescorr as bc
from bayescorr import regcorr
from tests.cases import FORMULA, beta_of, no_warnings, same, simulated

DATA = simulated(n=300).assign(n=lambda d: 1 + d.index % 4, g=lambda d: d.index // 10)
Y, X = DATA[["y1", "y2"]], DATA[["x1", "x2"]]
LEVELS = ["none", "mild", "bad"]


def shuffled(values):
    return values.sample(frac=1, random_state=1)


def from_arrays(*arguments, **options):
    return bc.Model.from_arrays(*arguments, **options).fit_mle().beta.to_numpy()


@pytest.mark.parametrize("names", [[0, 1], [1, 0], [1, 2]])
def test_whole_numbers_name_columns(names):
    same(from_arrays(pd.DataFrame(Y.to_numpy()), X.set_axis(names, axis=1)), beta_of(DATA))
    renamed = DATA.rename(columns=dict(zip(X, names)))
    fit = bc.Model("y1 + y2 ~ `{}` + `{}`".format(*names), renamed).fit_mle()
    same(fit.beta, beta_of(DATA))
    same(fit.predict(renamed), fit.predict())


REORDERED = {
    "dict": lambda: beta_of({**DATA, "x1": shuffled(DATA["x1"])}, weights="n"),
    "x": lambda: from_arrays(Y, shuffled(X), weights=DATA["n"]),
    "weights": lambda: from_arrays(Y, X, weights=shuffled(DATA["n"])),
}


@pytest.mark.parametrize("what", REORDERED)
def test_an_index_in_another_order_is_matched(what):
    with pytest.warns(bc.DataWarning, match="matched by index"):
        same(REORDERED[what](), beta_of(DATA, weights="n"))


def test_cluster_labels_are_matched_by_index():
    fit = bc.Model(FORMULA, DATA.assign(x1=DATA["x1"].mask(DATA.index == 7))).fit_mle()
    by_name, by_series = (fit.bootstrap(40, cluster=how, seed=1).draws for how in ("g", shuffled(DATA["g"])))
    same(by_series, by_name)


def test_indexes_that_agree_or_are_absent_pair_by_position():
    twice = DATA.set_axis(DATA.index // 2)
    with no_warnings():
        same(beta_of(dict(twice)), beta_of(DATA))
        same(from_arrays(Y.set_axis(Y.index[::-1]), X.to_numpy()), beta_of(DATA))


def test_indexes_that_only_overlap_are_refused():
    with pytest.raises(bc.BayescorrError, match="another index"):
        bc.Model.from_arrays(Y.set_axis(Y.index + 1), X.set_axis(X.index + 2))


def masked(values):
    hidden = np.array(values)
    hidden[:15] = 999
    return np.ma.masked_equal(hidden, 999)


def test_masked_values_are_missing_wherever_they_are():
    expected = beta_of(DATA[15:], weights="n")
    same(from_arrays(masked(Y), X, weights=DATA["n"]), expected)
    same(from_arrays(Y, X, weights=masked(DATA["n"])), expected)
    same(beta_of({**DATA, "x2": masked(DATA["x2"])}, weights="n"), expected)
    assert bc.Model(FORMULA, DATA).fit_mle().predict(masked(X))["rho"].isna().sum() == 15


def test_the_papers_functions_do_not_read_under_a_mask():
    x = np.column_stack([np.ones(len(X)), X])
    fits = (regcorr.NRfitBivNormal(*arrays, np.zeros(3), 2) for arrays in ((Y, masked(x)), (Y[15:], x[15:])))
    same(*(fit["betaCurrent"] for fit in fits))


def ordered_pain():
    return DATA.assign(y2=pd.cut(DATA["y2"], [-9, -0.5, 0.5, 9], labels=LEVELS))


ORDERED = {
    "arrow table": lambda d: pa.table(d),
    "arrow dtype": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow columns": lambda d: {name: pa.array(d[name]) for name in d},
    "polars enum": lambda d: pl.from_pandas(d.astype({"y2": str})).cast({"y2": pl.Enum(LEVELS)}),
    "lazy polars": lambda d: pl.from_pandas(d.astype({"y2": str})).lazy().cast({"y2": pl.Enum(LEVELS)}),
}


@pytest.mark.parametrize("container", ORDERED)
def test_ordered_categories_keep_their_order(container):
    model = bc.Model(FORMULA, ORDERED[container](ordered_pain()))
    assert model.family == ("normal", "ordinal")
    same(model.fit_mle().beta, beta_of(ordered_pain()))


def test_declared_levels_are_neither_numbers_nor_merged():
    digits = pl.from_pandas(DATA.assign(k=np.resize(["8", "4", "6"], 300))).cast({"k": pl.Categorical})
    assert bc.Model("y1 + y2 ~ k", digits).terms == ("Intercept", "k[T.6]", "k[T.8]")
    for genotype in (pd.Categorical(text := np.resize(["BB", "Bb", "bb"], 300)), text):
        assert len(bc.Model("y1 + y2 ~ k", DATA.assign(k=genotype)).terms) == 3


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", str])
def test_long_ids_stay_distinct(dtype):
    ids = (123456789012345678 + DATA["g"]).astype(dtype)
    frame = DATA.assign(id=ids if dtype in ("int64", "uint64") else ids.mask(DATA.index == 0))
    assert bc.Model("y1 + y2 ~ x1 + (1 | id)", frame).data["id"].nunique() == 30
    assert len(bc.Model("y1 + y2 ~ C(id)", frame, mean="1").terms) == 30
    fit = bc.Model(FORMULA, frame[1:]).fit_mle()
    same(*(fit.bootstrap(30, cluster=name, seed=1).draws for name in ("id", "g")))


def test_ids_that_floating_point_has_merged_are_refused():
    with pytest.raises(bc.BayescorrError, match="lost their last digits"):
        bc.Model("y1 + y2 ~ (1 | id)", DATA.assign(id=(10**17 + 5 * DATA["g"]).astype(float)))


def test_either_byte_order():
    gappy = DATA.assign(x2=DATA["x2"].mask(DATA.index < 3))
    swapped = {name: column.to_numpy().astype(column.dtype.newbyteorder()) for name, column in gappy.items()}
    for data in (swapped, pd.DataFrame(swapped), np.rec.fromarrays(list(swapped.values()), names=list(swapped))):
        same(beta_of(data, weights="n"), beta_of(gappy, weights="n"))


def test_a_name_finds_its_one_header_apart_from_case_and_padding():
    untidy = DATA.rename(columns={"x1": " X1 ", "y2": "Y2", "n": "N", "g": "G"})
    fit = bc.Model(FORMULA, untidy, weights="n").fit_mle()
    same(fit.beta, beta_of(DATA, weights="n"))
    same(fit.predict(untidy), fit.predict())
    assert fit.bootstrap(20, cluster="g", seed=1).n_failed == 0
    same(beta_of(DATA.assign(X1=0.0)), beta_of(DATA))
    with pytest.raises(bc.BayescorrError, match="could be any of"):
        bc.Model("y1 + y2 ~ dose", DATA.rename(columns={"x1": "Dose", "x2": "DOSE"}))
