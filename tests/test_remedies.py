"""Advice keeps what the user wrote, suits the method in use, and can be pasted into a shell."""

import ast
import json
import re
import shlex

import numpy as np
import pytest

import bayescorr as bc
from bayescorr._cli.fit import fit as fit_command
from bayescorr._cli.flags import in_flags
from tests.cases import command, pairs_with, table
from tests.validation.misfits import extreme_pairs

QUIET = {"seed": 1, "progress": False}


def confounded(n=1500):
    """rho is 0.3 given z, and both means curve in x."""
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, n))
    return pairs_with(np.full(n, 0.3), rng).add(0.7 * z + 0.4 * x**2, axis=0).assign(x=x, z=z, g=np.arange(n) % 40)


def skewed():
    return confounded().eval("y1 = exp(y1)").eval("y2 = exp(y2)")


def options_in(text):
    call = ast.parse(f"f({re.search(r'Refit with (.*?)(, and .*)?[.]$', text)[1]})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (confounded(), {"family": "rank", "mean": "x + z"}),
        (confounded(), {"family": "rank", "mean": "z"}),
        (confounded(), {"mean": "z"}),
        (skewed(), {"mean": "z"}),
        (skewed(), {"mean": "x + z", "scale": "z"}),
    ],
)
def test_following_the_advice_keeps_an_adjusting_covariate(data, options):
    (text,) = bc.Model("y1 + y2 ~ x", data, **options).fit_mle().warnings
    assert "without" not in text
    fit = bc.Model("y1 + y2 ~ x", data, **options | options_in(text)).fit_mle()
    assert fit.average()["rho"].iloc[0] == pytest.approx(0.3, abs=0.06)


def test_advice_for_one_margin_keeps_the_curves_of_a_rank_margin():
    data = confounded().eval("y1 = y1 - 0.4 * x ** 2 + sin(3 * z)").eval("y2 = y2 > 0.5")
    (text,) = bc.Model("y1 + y2 ~ x + z", data, family=("rank", "probit")).fit_mle().warnings
    assert options_in(text) == {"mean": ("s(x) + s(z)", "z + s(x)")}


def test_advice_about_wild_rows_suits_the_method():
    model = bc.Model("y1 + y2 ~ x", extreme_pairs(np.random.default_rng(0)), family="rank")
    mle = model.fit_mle()
    assert mle.warnings[0].endswith('Use fit_mle(cov="sandwich").')
    assert mle.bootstrap(100, kind="parametric", **QUIET).warnings[0].endswith('Use kind="pairs".')
    assert model.fit_map().warnings[0].endswith("see whether the conclusion holds without them.")


def test_a_posterior_is_recommended_only_as_it_would_be_valid():
    data = table("sim_binary_boundary_100").assign(g=lambda d: d.index % 25)

    def advice(cluster=None, **options):
        return bc.Model("y1 + y2 ~ x1 + x2", data, link="logistic", **options).fit_mle(cluster=cluster).warnings[0]

    assert "; model.sample() gives" in advice()
    assert "model.sample() with varying intercepts in place of cluster=" in advice("g")
    assert "model.sample() without survey=" in advice(survey=bc.Survey(cluster="g"))
    assert 'model.sample() with margins="joint"' in advice(margins="plugin")
    assert 'family="probit", margins="joint"' in advice(margins="plugin")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('with family="student", mean="s(x)"', ["--family", "student", "--mean", "s(x)"]),
        ('with family=("rank", "probit")', ["--family", "rank,probit"]),
        ('with scale=("s(x, by=g)", "1")', ["--scale", "s(x, by=g)", "--scale", "1"]),
        ("""with mean='C(g, Treatment("b"))'""", ["--mean", 'C(g, Treatment("b"))']),
        ("with censored={'blood lead': ('lod', None)}", ["--censored", "blood lead=lod,"]),
        ("with survey=bayescorr.Survey(weights='w')", ["--survey", "--weights", "w"]),
        ("with sampler='importance'", ["--sampler", "importance"]),
        ("with fit_mle().bootstrap(cluster='a b')", ["--method", "bootstrap", "--cluster", "a b"]),
    ],
)
def test_options_become_flags_that_the_command_has(text, words):
    assert shlex.split(in_flags(text))[1:] == words
    assert {word for word in words if word.startswith("--")} <= {flag for p in fit_command.params for flag in p.opts}


@pytest.mark.parametrize(
    ("data", "given"),
    [
        (confounded(), ["--family", "rank", "--mean", "`body mass` + z"]),
        (skewed().eval("y2 = y2 > 1"), ["--mean", "z"]),
        (confounded().eval("y1 = y1 * exp(x / 3)").eval("y2 = y2 > 0"), ["--mean", "s(`body mass`) + z"]),
    ],
)
def test_the_commands_advice_can_be_pasted(data, given, tmp_path):
    data.rename(columns={"x": "body mass"}).to_csv(tmp_path / "data.csv", index=False)
    start = "fit", tmp_path / "data.csv", "y1 + y2 ~ `body mass`", "--format", "json"
    done = command(*start, *given)
    advice = re.search(r"Refit with (.*)\.$", done.stderr)[1]
    assert not re.search(r'"[^"]*`[^"]*"', re.sub(r"'[^']*'", "", advice))  # which a shell would run
    assert json.loads(done.stdout)["mle"]["warnings"][0].endswith(f"{advice}.")
    pasted = shlex.split(advice)
    kept = [word for pair in zip(given[::2], given[1::2]) if pair[0] not in pasted for word in pair]
    average = json.loads(command(*start, *kept, *pasted).stdout)["mle"]["average"]
    assert average["lower"] - 0.03 < 0.3 < average["upper"] + 0.03


def test_order_takes_quoted_answers_that_have_commas(tmp_path):
    answers = np.array(["No, never", "At times", "Yes, often"])
    data = confounded(300)
    data.assign(y1=answers[np.digitize(data["y1"], [0, 1])]).to_csv(tmp_path / "data.csv", index=False)
    start = "fit", tmp_path / "data.csv", "y1 + y2 ~ z", "--order"
    assert "in double quotes" in command(*start, "y1=" + ",".join(answers), status=2).stderr
    assert "ordinal" in command(*start, 'y1="No, never", At times, "Yes, often"').stdout
