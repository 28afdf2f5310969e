"""Two fits' estimates share a row only if they mean the same."""

import html
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import ROOT, no_warnings


def data(levels="abc", rows=slice(None)):
    rng = np.random.default_rng(1)
    table = bc.simulate(600, [0.4, 0.5], seed=1)[["y1", "y2"]]
    table = table.assign(x=rng.uniform(20, 60, 600), z=rng.normal(size=600), g=rng.choice(list("abc"), 600))
    table = table.assign(h=rng.choice(["no", "yes"], 600), event=np.where(table["y2"] > 0, "ill", "well"))
    table = table[table["g"].isin(list(levels))][rows]
    return table.assign(g=pd.Categorical(table["g"], list(levels)))


@cache
def fit(terms, levels="abc", n=600, **options):
    return bc.Model(f"y1 + y2 ~ {terms}", data(levels, slice(n)), **options).fit_mle()


def section(title, *fits):
    """The cells of each row in a section of the table."""
    text = html.unescape(bc.table(*fits, format="markdown").replace("\\", ""))
    lines = text.split(f"| **{title}** |")[1].split("| **")[0].splitlines()[1:]
    return {cells[0]: cells[1:] for cells in (line[2:-2].split(" | ") for line in lines)}


def shared(*fits):
    return {name for name, cells in section("Coefficients", *fits).items() if all(cells)}


def test_each_reference_level_has_its_own_row_everywhere():
    first, second = fit("x + g"), fit("x + g", "bac")
    labels = ["Intercept (at g = a)", "x", "g[T.b]", "g[T.c] (g: c vs a)"]
    labels += ["Intercept (at g = b)", "g[T.a]", "g[T.c] (g: c vs b)"]
    assert list(section("Coefficients", first, second)) == labels
    assert [tick.get_text() for tick in bc.plot_coefficients(first, second).get_yticklabels()] == labels
    compared = bc.compare(first=first, second=second).xs("estimate", axis=1, level=1)
    assert list(compared.index) == labels
    np.testing.assert_array_equal(compared.loc["g[T.c] (g: c vs b)"], [np.nan, second.beta["g[T.c]"]])


@pytest.mark.parametrize(
    ("terms", "levels", "expected"),
    [
        ("x * g", "bac", set()),
        ("x * g + z", "bca", {"z"}),
        ("g * h", "bac", set()),
        ("0 + g + h", "bac", {"g[a]", "g[b]", "g[c]", "h[T.yes]"}),
        ("h + g", "acb", {"Intercept", "h[T.yes]", "g[T.b]", "g[T.c]"}),
        ("C(g, contr.sum)", "bac", {"Intercept", "C(g, contr.sum)[S.a]", "C(g, contr.sum)[S.b]"}),
        ("C(g, contr.helmert)", "acb", {"Intercept"}),
        ("C(g, contr.diff)", "bac", {"Intercept"}),
        ("C(g, contr.poly)", "cba", {"Intercept", "C(g, contr.poly)[.Q]"}),
    ],
)
def test_rows_are_shared_just_where_reordering_the_levels_keeps_the_estimate(terms, levels, expected):
    first, second = fit(terms), fit(terms, levels)
    unchanged = (first.beta - second.beta).abs().loc[lambda change: change < 1e-6]
    assert shared(first, second) == set(unchanged.index) == expected


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("x + z", "center(x) + z", {"z"}),
        ("x * z", "I(x - 40) * z", set()),
        ("x * z", "I(x / 10) * z", {"Intercept", "z"}),
        ("center(x) * z", "scale(x) * z", {"Intercept", "z"}),
        ("x * g", "x * C(g, contr.sum)", set()),
        ("x * g", "x * C(g)", {"Intercept", "x"}),
        ("x + I(x**2)", "x + I((x - 40)**2)", set()),
        ("x + I(x**2)", "center(x) + I(x**2)", {"Intercept", "I(x ** 2)"}),
        ("x + z", "log(x) + z", {"z"}),
        ("x + z", "s(x) + z", {"z"}),
        ("0 + g + x", "0 + g + center(x)", set()),
        ("x", "x + z + g", {"Intercept", "x"}),
        ("x", "x + I(x**2)", {"Intercept", "x"}),
        ("center(x)", "s(x)", {"Intercept"}),
        ("poly(x, 2)", "poly(x, 3)", {"Intercept"}),
        ("bs(x, df=4)", "bs(x, df=5)", {"Intercept"}),
    ],
)
def test_centring_contrasts_and_nesting(first, second, expected):
    assert shared(fit(first), fit(second)) == expected


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("x + log(x)", {"Intercept", "x", "log(x)"}),
        ("center(x)", {"center(x)"}),
        ("center(log(x))", {"center(log(x))"}),
        ("scale(x) + z", {"z"}),
        ("bs(x, df=4) + z", {"z"}),
        ("poly(x, 2) + z", {"z"}),
    ],
)
def test_transforms_that_learn_from_other_rows(terms, expected):
    assert shared(fit(terms), fit(terms, n=40)) == expected


def test_a_missing_level_matters_only_to_contrasts_that_use_it():
    assert shared(fit("g"), fit("g", "ac")) == {"Intercept", "g[T.c]"}
    assert shared(fit("C(g, contr.sum)"), fit("C(g, contr.sum)", "ac")) == set()


@pytest.mark.parametrize(
    "terms",
    ["scale(x) * g", "bs(x, df=4):h + cr(z, df=3, constraints='center')", "s(x, by=h) + h", "C(x > 40) + I(x * z)"],
)
def test_one_model_built_twice_or_loaded_keeps_its_labels(terms, tmp_path):
    first = fit(terms)
    first.save(tmp_path / "fit.nc")
    shuffled = bc.Model(f"y1 + y2 ~ {terms}", data().sample(frac=1, random_state=1)).fit_mle()
    assert shared(first, shuffled, bc.load(tmp_path / "fit.nc")) == set(first.summary().index)


@pytest.mark.parametrize("name", ["mle-pymc5", "corrected/scale"])
def test_a_fit_of_the_first_format_keeps_its_labels(name):
    first, second = (bc.load(ROOT / "tests" / "saved" / "v1" / f"{name}.nc") for _ in range(2))
    assert list(bc.compare(first, second).index) == list(first.summary().index)


def test_links_have_their_own_coefficients_but_share_the_correlation():
    fits = fit("x"), fit("x", link="fisher_z")
    assert {"x (tanh link)", "x (fisher_z link)"} <= set(section("Coefficients", *fits))
    assert all(section("Correlation", *fits)["Average"])
    assert len(bc.plot_coefficients(*fits).get_yticklabels()) == 4
    with pytest.warns(bc.FitWarning, match="differ in their link"):
        assert list(bc.compare(*fits).index) == ["Intercept", "x"]


def test_another_event_changes_every_sign():
    fits = [bc.Model("y1 + event ~ x", data(), event=event).fit_mle() for event in ("ill", "well")]
    assert not shared(*fits)
    assert list(section("Correlation", *fits)) == ["Average (event: ill above well)", "Average (event: well above ill)"]


@pytest.mark.parametrize("family", ["ordinal", "rank"])
def test_so_does_the_reverse_order(family):
    table = data()
    grade = pd.qcut(table["y2"], 4, ["a", "b", "c", "d"])
    orders = [grade, grade.cat.reorder_categories(list("dcba"))]
    fits = [bc.Model("y1 + y2 ~ x", table.assign(y2=order), family=("normal", family)).fit_mle() for order in orders]
    assert not shared(*fits)


def test_a_note_says_where_an_interaction_holds_a_shared_row():
    with no_warnings():
        text = bc.table(A=fit("x + g"), B=fit("x * g"), format="markdown").replace("\\", "")
    assert "In B, the coefficient of x is that at g = a." in text
    assert "In B, the coefficient of g[T.b] and of g[T.c] is that at x = 0." in text
    assert "the coefficient of" not in bc.table(fit("x"), fit("x + g"))


def test_a_plot_says_what_rho_is_in_each_fit():
    label = bc.plot_coefficients(plain=fit("x"), ranks=fit("x", family="rank")).get_xlabel()
    assert re.search("plain: rho is .*\nranks: rho is the latent", label)


@pytest.mark.parametrize(("terms", "mean"), [("g", None), ("x", "g")])
def test_a_report_refuses_two_reference_levels(tmp_path, terms, mean):
    with pytest.raises(bc.BayescorrError, match=r"g\[T\.a\].*reference levels"):
        bc.report(tmp_path / "report.html", fit(terms, mean=mean), fit(terms, "bac", mean=mean))


def test_a_report_matches_rows_by_their_labels(tmp_path):
    bc.report(tmp_path / "report.html", fit("g"), fit("g", "acb"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    first, second = re.search(r"g\[T\.b\]</t.>\s*<td[^>]*>(.*?)</td>\s*<td[^>]*>(.*?)</td>", page).groups()
    assert first == second
