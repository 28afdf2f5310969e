"""Detection limits as laboratories and files really give them."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import command, no_warnings, pairs_with, same

FORMULA = "log(lead) + log(zinc) ~ 1"


def metals(n=600):
    """Two laboratories, each with its own limit. Nothing is censored yet."""
    data = np.exp(pairs_with(np.full(n, 0.6), np.random.default_rng(0))).set_axis(["lead", "zinc"], axis=1)
    return data.assign(lod=np.resize([0.6, 1.3], n))


def flagged():
    data = metals()
    return data.assign(flag=np.where(data["lead"] <= data["lod"], -1, 0), lead=np.maximum(data["lead"], data["lod"]))


def beta(data, censored, formula=FORMULA):
    with no_warnings():
        model = bc.Model(formula, data, censored=censored)
    return model.fit_mle().beta.to_numpy()


def written_as(word):
    data = metals()
    return data.assign(lead=data["lead"].astype(object).mask(data["lead"] <= data["lod"], word))


@pytest.mark.parametrize(
    ("data", "lower"),
    [
        (metals(), "lod"),
        (metals(), metals()["lod"]),
        (metals(), metals()["lod"].tolist()),
        (flagged(), metals()["lod"].to_numpy()),
        (flagged().astype({"lead": "float32"}), "lod"),
        (flagged().astype({"lod": "float32"}), "lod"),
        *((written_as(word), "lod") for word in ("ND", "n.d.", "< LOD", "<LOQ", "BDL", "Not detected")),
    ],
)
def test_a_limit_for_each_row_is_the_same_as_flags(data, lower):
    same(beta(data, {"lead": (lower, None)}), beta(flagged(), {"lead": "flag"}))


def test_limits_for_each_row_are_matched_by_index_and_saved(tmp_path):
    data = metals()
    with pytest.warns(bc.DataWarning, match="another order"):
        fit = bc.Model(FORMULA, data, censored={"lead": (data["lod"][::-1], 5)}).fit_mle()
    fit.save(tmp_path / "fit.nc")
    flags = np.where(data["lead"] >= 5, 1, flagged()["flag"])
    expected = beta(flagged().eval("lead = lead.clip(upper=5)"), {"lead": flags})
    same(bc.load(tmp_path / "fit.nc").model.fit_mle().beta, expected)


def test_a_row_may_have_no_limit_and_a_column_of_limits_is_no_covariate():
    data = metals().eval("lod = lod.where(lod < 1)")
    model = bc.Model("lead + zinc ~ .", data.assign(x=data.index % 7), censored={"lead": ("lod", None)})
    assert model.terms == ("Intercept", "x")
    assert f"{(data['lead'] <= data['lod']).sum()} below a limit" in str(model)


def test_the_command_takes_a_column_of_limits_and_its_own_advice(tmp_path):
    written_as("ND").to_csv(tmp_path / "lab.csv", index=False)
    arguments = "fit", tmp_path / "lab.csv", FORMULA
    for options in ((), ("--censored", "lead=text")):
        assert '--censored "lead=0.5,"' in command(*arguments, *options, status=2).stderr
    assert f"{-flagged()['flag'].sum()} below a limit" in command(*arguments, "--censored", "lead=lod,").stdout


@pytest.mark.parametrize("stored", [np.float32, lambda x: np.float32(x).astype(float), lambda x: x * 3 / 3])
def test_a_value_at_its_limit_is_censored_however_it_was_stored(stored):
    data = metals().eval("lead = lead.clip(0.3, 2.1)")
    limits = {"lead": (0.3, 2.1)}
    same(beta(data.assign(lead=stored(data["lead"].to_numpy())), limits), beta(data, limits))


def test_values_near_a_large_limit_are_not_censored():
    data = metals().assign(lead=lambda d: 2**30 + (10 * d["lead"]).round())
    model = bc.Model("lead + zinc ~ 1", data, censored={"lead": (2**30 + 3, None)})
    assert f"{(data['lead'] <= 2**30 + 3).sum()} below a limit" in str(model)


@pytest.mark.parametrize(
    ("point", "other"),
    [
        ([">3000", "1250.5", "<0.5"], [">3.000", "1.250,5", "<0,5"]),
        ([">3000", "1250.5", "<0.5"], ["> 3 000", "1 250.5", "≤0.5"]),
    ],
)
def test_marks_follow_the_number_format_of_their_column(point, other):
    def table(cells):
        data = metals(90)
        return data.assign(lead=[*cells * 10, *map(str, range(10, 70))])

    same(beta(table(other), {"lead": "text"}), beta(table(point), {"lead": "text"}))


@pytest.mark.parametrize(
    ("data", "how", "message"),
    [
        (metals(), (1e-9, None), "censor no row, since its values run from"),
        (metals().eval("lead = lead.where(lead > 0.6)"), (0.6, 4), "censors no row, while 1.. of its cells are empty"),
        (metals().eval("lead = lead.where(lead > 0.6).round(2)"), (0.6, None), "censors hardly any row"),
        (metals().eval("lead = lead.clip(0.354)"), (0.35, 4), "rows share its lowest value, 0.354"),
        (flagged().eval("flag = -flag"), ("flag", None), "holds only 0 and 1"),
        (metals().assign(flag="none"), "flag", "flags no row"),
        (flagged().eval("flag = -flag"), "flag", "lowest values of 'lead' are censored on the right"),
        (flagged().eval("flag = flag + 1"), "flag", "marks the values that were detected"),
        (flagged().eval("lead = 1 / lead"), "flag", "highest values of 'lead' are censored on the left"),
    ],
)
def test_censoring_that_does_nothing_or_the_opposite_is_questioned(data, how, message):
    with pytest.warns(bc.DataWarning, match=message):
        bc.Model(FORMULA, data, censored={"lead": how})


def test_sound_censoring_is_not_questioned():
    rng = np.random.default_rng(1)
    gappy = metals().eval("lead = lead.where(index % 5 > 0)")
    assert np.isfinite(beta(gappy, {"lead": (0.6, 1000)}))
    for ceilings in (metals()["lod"], rng.exponential(1, 600), rng.exponential(20, 600), np.resize([0.5, np.inf], 600)):
        data = metals().assign(flag=lambda d, top=ceilings: (d["lead"] > top).astype(int))
        assert np.isfinite(beta(data.assign(lead=np.minimum(data["lead"], ceilings)), {"lead": "flag"}))


@pytest.mark.parametrize(
    ("data", "censored", "message"),
    [
        (written_as("ND"), None, r"'ND'.*leaving it empty would bias.*censored=\{'lead': \(0.5, None\)\}"),
        (written_as("ND"), {"lead": (None, 9)}, "does not say what its limit is"),
        (written_as(">ULOQ"), {"lead": "text"}, r"\(None, 90\)"),
        (written_as("<0,6").astype({"lead": str}).replace(r"\.", ",", regex=True), None, "'lead': 'text'"),
        (flagged().eval("flag = flag < 0"), {"lead": "flag"}, "write 'left' in those rows"),
        (metals(), {"lead": "lod"}, r"each row's lower limit, use censored=\{'lead': \('lod', None\)\}"),
        (metals(), {"lead": ("lod", 1)}, "must be below its upper one, but is 1.3 in data row 2"),
        (metals(), {"lead": ([1, 2, 3], None)}, "a limit for each row"),
        (metals().assign(lod="low"), {"lead": ("lod", None)}, "must be numbers, but have 'low'"),
        (metals(), {"log(lead)": (pd.Series(np.zeros(600)), None)}, "name the column"),
    ],
)
def test_refusals(data, censored, message):
    with pytest.raises(bc.BayescorrError, match=message):
        bc.Model(FORMULA, data, censored=censored)
