"""Designs and levels that are easy to misread, and their lookalikes that must keep working."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import no_warnings, pairs_with, same, table


def people(n=600):
    rng = np.random.default_rng(0)
    data = pairs_with(np.full(n, 0.4), rng)
    return data.assign(x=rng.normal(size=n), age=rng.uniform(20, 90, n), clinic=np.arange(n) % 30)


def surveyed(data, **design):
    return bc.Model("y1 + y2 ~ x", data, survey=bc.Survey(**design))


@pytest.mark.parametrize("fpc", ["size", "share"])
def test_population_sizes_imply_weights(fpc):
    data = people().eval("stratum = clinic < 10").eval("size = 5000 - 4960 * stratum")
    data = data.eval("share = (20 - 10 * stratum) / size").eval("weight = 1 / share")
    design = {"strata": "stratum", "cluster": "clinic", "fpc": fpc}
    implied, given = surveyed(data, **design).fit_mle(), surveyed(data, weights="weight", **design).fit_mle()
    same(implied.summary(), given.summary())
    assert "weights that the fpc implies" in str(implied)
    assert "equal weights" in str(surveyed(data, strata="stratum", fpc=0.1))


def test_a_saved_fit_that_ignored_those_weights_says_so(tmp_path):
    data = people().eval("stratum = clinic < 10").eval("size = 50000 - 49000 * stratum").assign(one=1)
    fit = surveyed(data, weights="one", strata="stratum", fpc="size").fit_mle()
    spec = fit.model._spec
    as_then = spec.options._replace(survey=replace(spec.options.survey, weights=None))
    fit.model._fill(replace(spec, options=as_then), None)
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bc.DataWarning, match="gave every row the same weight"):
        same(bc.load(tmp_path / "fit.nc").beta, fit.beta)


def test_a_saved_fit_that_is_left_with_no_degrees_of_freedom_says_why(tmp_path, monkeypatch):
    data = people().eval("stratum = clinic // 3")
    with monkeypatch.context() as then:
        then.setattr("bayescorr._design.survey.Clustering.df", 20)
        fit = surveyed(data, strata="stratum", cluster="clinic", subpopulation="clinic % 3 == 0").fit_mle()
        fit.save(tmp_path / "fit.nc")
    with pytest.warns(bc.DataWarning, match="one cluster in each stratum"):
        same(bc.load(tmp_path / "fit.nc").se, fit.se)


def with_codes():
    data = people()
    return data.assign(
        leave=np.where(data["age"] < 65, data.index % 2, np.nan),
        district=np.resize(["04", "4", "17"], 600),
        old=data["age"] > 50,
        grade=pd.Categorical(np.resize(["1", "2", "3"], 600)),
        day=pd.date_range("2020-01-01", periods=600).astype(str),
        dose=np.resize([0.1, 0.2], 600).astype("float32"),
    )


@pytest.mark.parametrize(
    ("condition", "inside"),
    [
        ("(age >= 65) | (leave == 1)", "age >= 65 or leave == 1"),
        ("(age >= 65) | leave", "age >= 65 or leave == 1"),
        ("~((age < 65) & (leave == 0))", "age >= 65 or leave == 1"),
        ("(age > 40) & (leave == 1)", "age > 40 and leave == 1"),
        ("district != '04'", "district != '04'"),
        ("district in ['04', '17']", "district != '4'"),
        ("(district == '4') | (district > 10)", "district != '04'"),
        ("clinic != '04'", "clinic != 4"),
        ("old == 'Yes'", "old"),
        ("grade != 1", "grade != '1'"),
        ("day >= '2020-02-01'", "index >= 31"),
        ("dose <= 0.1", "dose < 0.15"),
    ],
)
def test_a_subpopulation_has_the_rows_whose_condition_is_true(condition, inside):
    with no_warnings():
        model = surveyed(with_codes(), subpopulation=condition)
    assert model.data.index.equals(with_codes().query(inside).index)


def test_a_condition_that_may_not_mean_what_it_seems_is_questioned():
    data = with_codes()
    with pytest.warns(bc.DataWarning, match=f"{data['leave'].isna().sum()} rows were left out.*'leave' is missing"):
        assert surveyed(data, subpopulation="leave != 1").n_obs == (data["leave"] == 0).sum()
    with pytest.warns(bc.DataWarning, match="'017', which no row has. Did you mean '17'"):
        surveyed(data, subpopulation="district != '017'")
    with pytest.warns(bc.DataWarning, match="'sex' with 1, which no row has. Its values are 'female', 'male'"):
        surveyed(data.assign(sex=pd.Categorical(["female", "male"] * 300)), subpopulation="sex != 1")
    with pytest.raises(bc.BayescorrError, match="Use & for and"):
        surveyed(data, subpopulation="age > 30 and leave == 1")


def test_degrees_of_freedom_count_only_the_clusters_and_strata_in_the_fit():
    data = people().eval("stratum = clinic // 10")
    design = {"strata": "stratum", "cluster": "clinic"}
    assert surveyed(data, **design).fit_mle().df == 30 - 3
    assert surveyed(data, subpopulation="clinic < 14", **design).fit_mle().bootstrap(50, seed=1).df == 14 - 2
    assert surveyed(data.eval("w = (clinic >= 4) * 1.5"), weights="w", **design).fit_mle().df == 26 - 3
    assert surveyed(data.eval("x = x.where(clinic > 0)"), **design).fit_mle().df == 29 - 3
    with pytest.raises(bc.BayescorrError, match="no degrees of freedom"):
        surveyed(data, subpopulation="clinic % 10 == 0", **design)


@pytest.mark.parametrize(
    "term", ["I(clinic == 0)", "I(clinic > 0)", "I(x * (clinic == 3))", "C(np.minimum(clinic, 2))"]
)
def test_a_term_that_one_cluster_decides_cannot_be_trusted(term):
    model = bc.Model(f"y1 + y2 ~ {term}", people())
    survey = bc.Model(f"y1 + y2 ~ {term}", people(), survey=bc.Survey(cluster="clinic"))
    assert model.fit_mle().reliable
    for fit in (model.fit_mle(cluster="clinic"), survey.fit_mle(), model.fit_mle().bootstrap(50, cluster="clinic")):
        assert not fit.reliable
        assert "One cluster decides" in fit.warnings[0]


def test_the_level_that_lies_in_one_cluster_is_named():
    data = people().assign(
        arm=lambda d: np.where(d["clinic"] == 5, "control", np.where(d["clinic"] % 2, "high", "low"))
    )
    with pytest.warns(bc.FitWarning, match="holds the rows where arm is 'control'"):
        bc.Model("y1 + y2 ~ arm + x", data).fit_mle(cluster="clinic")
    assert not bc.Model("y1 + y2 ~ arm + x", data.query("clinic != 5")).fit_mle(cluster="arm").reliable


def test_a_term_that_rests_on_two_clusters_warns_and_one_on_many_does_not():
    with pytest.warns(bc.AssumptionWarning, match="rests on about 2 clusters"):
        assert bc.Model("y1 + y2 ~ I(clinic < 2)", people()).fit_mle(cluster="clinic").reliable
    with no_warnings():
        bc.Model("y1 + y2 ~ I(clinic < 8) + x", people(), mean="C(clinic) + x").fit_mle(cluster="clinic")


def test_a_list_of_names_is_not_taken_for_labels():
    model = bc.Model("y1 + y2 ~ x", people())
    same(model.fit_mle(cluster=["clinic"]).se, model.fit_mle(cluster="clinic").se)
    with pytest.raises(bc.BayescorrError, match="two-way clusters"):
        model.fit_mle(cluster=["clinic", "age"])


def answers():
    data = people(3000)
    return data.assign(y1=data["y1"] > 0, y2=data["y2"] > 0.3, old=data["age"] > 50, county=data.index % 12)


@pytest.mark.parametrize(("data", "terms"), [(people(), "x"), (people(), "1"), (answers(), "x"), (answers(), "old")])
def test_whole_sampling_weights_are_questioned(data, terms):
    weights = np.random.default_rng(0).integers(20, 900, len(data))
    with pytest.warns(bc.DataWarning, match=r"look like sampling weights.*Survey\(weights='w'\)"):
        bc.Model(f"y1 + y2 ~ {terms}", data.assign(w=weights), weights="w")


def test_real_counts_are_not_questioned():
    by_county = answers().value_counts(["county", "old", "y1", "y2"]).reset_index()
    rounded = people(20_000)[["y1", "y2"]].round(1).value_counts().reset_index()
    with no_warnings():
        assert bc.Model("y1 + y2 ~ old", by_county, weights="count").n_obs == 3000
        assert bc.Model("y1 + y2 ~ 1", rounded, weights="count").n_obs == 20_000
        bc.Model("breathless + wheeze ~ age", table("coalminers"), weights="count")
        bc.Model("y1 + y2 ~ x", people().eval("count = 1 + index % 4"), weights="count")


def smokers():
    data = people().assign(habit=np.resize(["daily", "weekly", "never"], 600), side=np.resize([0, 1], 600))
    return data.assign(y1=np.where(data["habit"] == "never", 0, np.maximum(data["y1"] + 1, 0)))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y1 + y2 ~ habit", {"family": "rank"}, "'y1' never varies where habit is 'never', so those 200"),
        ("y1 + y2 ~ habit + x", {}, "'y1' never varies where habit is 'never'"),
        ("y1 + y2 ~ s(x, by=habit)", {}, "'y1' never varies where habit is 'never'"),
        ("y2 + y1 ~ habit", {"censored": {"y1": (0.2, None)}}, "'y1' is always censored where habit is 'never'"),
        ("I(y1 > 0) + y2 ~ habit", {"mean": "1"}, "never varies where habit is 'never'"),
        ("I(y2 * side) + x ~ side", {}, "never varies where side is 0"),
        ("I(y1 + y2 * side) + x ~ habit * side", {}, "never varies where habit is 'never' and side is 0"),
    ],
)
def test_a_level_in_which_a_response_never_varies_is_named(formula, options, message):
    model = bc.Model(formula, smokers(), **options)
    with pytest.warns(bc.FitWarning, match=message):
        assert not model.fit_mle().reliable
    with pytest.warns(bc.AssumptionWarning, match=message):
        model.fit_map()


@pytest.mark.parametrize(("n_others", "reliable"), [(3, False), (30, True)])
def test_a_response_with_hardly_any_other_value_cannot_be_trusted(n_others, reliable):
    data = people()
    data["y1"] = data["y1"].clip(lower=data["y1"].nlargest(n_others + 1).min())
    fit = bc.Model("y1 + y2 ~ x", data, family="rank").fit_mle()
    assert fit.reliable == reliable
    assert any("'y1' has one value in all but 3 of the 600" in text for text in fit.warnings) != reliable


def test_such_a_level_is_harmless_where_it_has_no_rho_of_its_own():
    assert bc.Model("I(y1 + y2 * side) + x ~ habit + side", smokers(), family="rank").fit_mle().reliable


@pytest.mark.parametrize("empty", [("clay", "east"), ("sand", "west")])
def test_an_empty_combination_of_levels_is_named(empty):
    data = people().assign(soil=np.resize(["clay", "loam", "sand"], 600), side=np.resize(["east", "west"], 600))
    data = data[(data["soil"] != empty[0]) | (data["side"] != empty[1])]
    with pytest.raises(bc.BayescorrError, match="no row where soil is {!r} and side is {!r}".format(*empty)):
        bc.Model("y1 + y2 ~ soil * side", data)


@pytest.mark.parametrize(
    ("labels", "index"),
    [
        (["1", "2", "4+"], ["1", "2", "4+"]),
        (["04", "4", "17"], ["04", "17", "4"]),
        (["1.1", "1.10", "2"], ["1.1", "1.10", "2"]),
        (["2020-01-31", "2021-01-31"], ["2020-01-31", "2021-01-31"]),
        (["10", "9", "2"], [2, 9, 10]),
    ],
)
def test_averages_are_by_labels_as_they_are_written(labels, index):
    fit = bc.Model("y1 + y2 ~ x", people().assign(label=np.resize(labels, 600))).fit_mle()
    found = fit.average("label")
    assert found.index.tolist() == index
    same(found["rho"], fit.predict()["rho"].groupby(pd.Series(np.resize(labels, 600))).mean()[map(str, index)])


def test_codes_that_are_taken_for_numbers_are_questioned():
    with pytest.warns(bc.DataWarning, match=r"such as '04', and was taken for numbers.*C\(district\)"):
        bc.Model("y1 + y2 ~ district", with_codes())
    with no_warnings():
        assert len(bc.Model("y1 + y2 ~ C(district)", with_codes().query("district != '4'")).terms) == 2
