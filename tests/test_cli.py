"""The command, run as a user runs it."""

import io
import json
import re
import signal
import subprocess
import sys

import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import FORMULA, command, interruptible, python, simulated, table

COMMAND = [sys.executable, "-m", "bayescorr"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    simulated().to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0, **options):
        """Standard input needs a process of its own."""
        if not options:
            return command(*arguments, status=status)
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return call


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("name", [[], ["fit"], ["predict"], ["power"], ["scan"], ["demo"]])
def test_help_has_examples(run, name):
    assert "Example" in run(*name, "--help").stdout


def test_version_and_help_load_no_numerical_library(run):
    assert run("--version").stdout == f"bayescorr {bc.__version__}\n"
    assert python("import sys, bayescorr._cli.main; print('numpy' in sys.modules)").strip() == "False"


@pytest.mark.lengthy
def test_smooths(run):
    arguments = "fit", "data.csv", "y1 + y2 ~ s(x1) + x2", "--scale", "s(x1)", "--method", "all", "--n-boot", "100"
    found = strict(
        run(*arguments, "--seed", "1", "--format", "json", "--save", "fit.nc", "--report", "out.html").stdout
    )
    for record in found.values():
        assert (list(record["beta"]), record["beta"]["s(x1)"]) == (["Intercept", "x2", "s(x1)"], None)
        assert 1 <= record["edf"]["s(x1)"] < 4
    assert len(re.findall(r"^s\(x1\)\S* +mle", run(*arguments[:3]).stdout, re.M)) == 1
    assert "outside the range" in run("predict", "fit.nc", "--at", "x1=0.5,2", "--at", "x2=0.5").stderr


def test_ranks_limits_and_gaps(run, tmp_path):
    data = simulated().round(2).eval("y2 = y2.mask(index < 30)")
    data.assign(y1=data["y1"].astype(str).mask(data["y1"] < -1, "<-1")).to_csv(tmp_path / "data.csv", index=False)
    assert '--censored "y1=text"' in run("fit", "data.csv", FORMULA, status=2).stderr
    assert "lead=0.5," in run("fit", "data.csv", FORMULA, "--censored", "y2=1", status=2).stderr
    options = "--family rank --censored y1=text --censored y2=,1 --missing partial --format json --save fit.nc"
    found = strict(run("fit", "data.csv", FORMULA, *options.split()).stdout)["mle"]
    censored = {"y1": -1 * (data["y1"] < -1), "y2": (None, 1)}
    fit = bc.Model(
        FORMULA, data.eval("y1 = y1.clip(-1)"), family="rank", censored=censored, missing="partial"
    ).fit_mle()
    assert found["beta"] == pytest.approx(fit.beta.to_dict())
    assert found["incomplete"]["y2"] == {"left": 0, "right": (data["y2"] >= 1).sum(), "missing": 30}
    assert "Kendall's tau" in run("predict", "fit.nc", "--at", "x1=0", "--at", "x2=0", "--measure", "kendall").stdout


def test_demo(run, tmp_path):
    done = run("demo", "--report", "demo.html")
    printed, page = done.stdout, (tmp_path / "demo.html").read_text(encoding="utf-8")
    assert "Warning" not in done.stderr
    assert 'class="warning' not in page
    assert all(words in printed for words in ("mle", "bayes", "sex[T.Male]", "looks sound", "Posterior rho"))
    assert "a curve, with a peak of 0.70" in page


def test_all_methods_as_json_then_predict_and_power_from_the_saved_fit(run, tmp_path):
    options = ["--link", "fisher_z", "--scale", "x1", "--n-boot", "200", "--prior", "beta[x2]=Normal(mu=0, sigma=0.01)"]
    done = run(
        "fit", "data.csv", FORMULA, "--method", "all", "--seed", "3", "--format", "json", "--save", "fit.nc", *options
    )
    result = strict(done.stdout)
    mle = bc.Model(FORMULA, simulated(), link="fisher_z", scale="x1").fit_mle()
    assert list(result) == ["mle", "bootstrap", "bayes"]
    assert result["mle"]["beta"] == pytest.approx(mle.beta.to_dict())
    assert result["bootstrap"]["se"] == pytest.approx(mle.bootstrap(200, seed=3).se.to_dict())
    assert result["bayes"]["se"]["x2"] < 0.011
    predicted = pd.read_csv(
        io.StringIO(run("predict", "fit.nc", "--at", "x1=0,1", "--at", "x2=0.5", "--format", "csv").stdout)
    )
    assert predicted["rho"].tolist() == pytest.approx(bc.load(tmp_path / "fit.nc").predict(predicted)["rho"].tolist())
    assert len(strict(run("predict", "fit.mle.nc", "data.csv", "--format", "json").stdout)) == 500
    assert "gives the wald test" in run("power", "--pilot", "fit.mle.nc", "--target", "0.5", "--n-sim", "40").stdout


def test_standard_input_and_ordered_categories(run):
    data = simulated(("ordinal", "normal"))
    text = data.assign(y1=data["y1"].cat.rename_categories(["none", "mild", "bad", "awful"])).to_csv(
        sep=";", decimal=","
    )
    assert "--order" in run("fit", "-", FORMULA, input=text, status=2).stderr
    result = strict(
        run("fit", "-", FORMULA, "--order", "y1=none,mild,bad,awful", "--format", "json", input=text).stdout
    )
    assert result["mle"]["beta"] == pytest.approx(bc.Model(FORMULA, data).fit_mle().beta.to_dict())


def test_an_untrustworthy_fit_has_its_own_exit_code(run):
    text = table("sim_binary_boundary_100").to_csv(index=False)
    done = run("fit", "-", FORMULA, "--link", "logistic", "--format", "json", input=text, status=3)
    assert strict(done.stdout)["mle"]["se"]["x1"] is None
    assert "boundary" in done.stderr
    assert "--method bayes" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "absent.csv", FORMULA], "No such file"),
        (["fit", "data.csv", "y1 + y2 ~ x3"], "no column 'x3'"),
        (["fit", "data.csv", FORMULA, "--method", "best"], "--method"),
        (["fit", "data.csv", FORMULA, "--draws", "10"], "--draws has no effect"),
        (["fit", "data.csv", FORMULA, "--sheet", "a"], "--sheet does not apply"),
        (["fit", "data.csv", FORMULA, "--report", "./data.csv"], "will not be overwritten"),
        (["fit", "data.csv", FORMULA, "--save", "absent/fit.nc"], "folder does not exist"),
        (["predict", "data.csv", "--at", "x1=1"], "not a saved bayescorr fit"),
        (["fit", "data.csv", FORMULA, "--weights", "x1"], "use --survey"),
        (["fit", "data.csv", FORMULA, "--survey", "--method", "bayes"], "no design-based meaning"),
        (["power", "--n", "100"], "--beta"),
        (["power", "--n", "100", "--beta", "0,1", "--checkpoint", "data.csv"], "not a bayescorr checkpoint"),
    ],
)
def test_bad_input(run, tmp_path, arguments, words):
    before = (tmp_path / "data.csv").read_bytes()
    done = run(*arguments, status=2)
    assert words in done.stderr
    assert done.stdout == ""
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_surveys_clusters_and_calibration(run, tmp_path):
    data = simulated().assign(w=lambda d: 0.5 + d["x2"], s=lambda d: d.index % 8, c=lambda d: d.index % 24)
    data.to_csv(tmp_path / "data.csv", index=False)
    design = {"weights": "w", "strata": "s", "cluster": "c", "fpc": 0.1, "subpopulation": "x1 > 0.1"}
    flags = [text for name, value in design.items() for text in (f"--{name}", str(value))]
    survey, model = bc.Model(FORMULA, data, survey=bc.Survey(**design)).fit_mle(), bc.Model(FORMULA, data)
    for fit, arguments in (
        (survey, [*flags, "--method", "all", "--n-boot", "50", "--save", "fit.nc"]),
        (model.fit_mle(cluster="c"), ["--cov", "cluster", "--cluster", "c"]),
        (model.fit_mle().with_interval("calibrated", n_boot=100), ["--interval", "calibrated", "--n-boot", "100"]),
    ):
        found = strict(run("fit", "data.csv", FORMULA, *arguments, "--format", "json").stdout)["mle"]
        assert found["lower"] == pytest.approx(fit.summary()["lower"].to_dict())
        assert (found["test"]["p_value"], found.get("df", float("inf"))) == pytest.approx((fit.test().p_value, fit.df))
    assert bc.load(tmp_path / "fit.nc").kind == "rao-wu"


def test_the_users_text_stays_text(run):
    text = simulated().assign(x2=["[red]a", "\x1b[31m[/red]b"] * 250).rename(columns={"x1": "=1+1"}).to_csv(index=False)
    formula = "y1 + y2 ~ `=1+1` + x2"
    printed = run("fit", "-", formula, input=text).stdout
    assert "[red]a" in printed
    assert "\x1b" not in printed
    assert (
        "'=1+1"
        in pd.read_csv(io.StringIO(run("fit", "-", formula, "--format", "csv", input=text).stdout))["term"].tolist()
    )


def test_power_resumes_and_plots(run, tmp_path):
    arguments = [
        "power",
        "--n",
        "100,200",
        "--beta",
        "-0.25,1",
        "--n-sim",
        "50",
        "--format",
        "csv",
        "--checkpoint",
        "study.jsonl",
        "--plot",
        "curve.png",
    ]
    assert run(*arguments).stdout == run(*arguments).stdout
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("slow", [["bootstrap", "--n-boot", "9000000"], ["bayes", "--draws", "400000"]])
@pytest.mark.lengthy
def test_ctrl_c_leaves_nothing_behind(run, tmp_path, slow):
    arguments = [*COMMAND, "fit", "data.csv", FORMULA, "--save", "fit.nc", "--report", "out.html", "--method", *slow]
    with interruptible(arguments, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.stderr.read(1) not in (b"\r", b""):  # until the progress bar appears
            pass
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=60)
    assert (process.returncode, printed) == (130, b"")
    assert [file.name for file in tmp_path.iterdir()] == ["data.csv"]
