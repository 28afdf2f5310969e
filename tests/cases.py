"""Data, models and helpers that several test files share."""

import io
import json
import signal
import subprocess
import sys
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from bayescorr._cli.main import main

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())

LINKS = ["logistic", "tanh", "fisher_z"]
LATENT = ["normal", "probit", "ordinal"]
FAMILIES = ["normal", "bernoulli", "student", "probit", "ordinal"] + [(a, b) for a in LATENT for b in LATENT if a != b]
FAMILIES += ["rank", ("rank", "probit")]
ALL_FAMILIES = [*FAMILIES, ("normal", "rank"), ("ordinal", "rank")]  # for the quick tests
FORMULA = "y1 + y2 ~ x1 + x2"
BETA = {"logistic": [-0.8, 0.9, 0.0], "tanh": [0.1, 1.0, 0.0], "fisher_z": [0.05, 0.5, 0.0]}


def label(family):
    return family if isinstance(family, str) else "-".join(family)


def lengthy_but(quick, families):
    """Parameters of a test, of which only some are in the default run."""
    marks = [() if family in quick else pytest.mark.lengthy for family in families]
    return [pytest.param(family, marks=mark, id=label(family)) for family, mark in zip(families, marks)]


def table(name):
    return bc.datasets.load(name) if name in bc.datasets.names() else pd.read_csv(REFERENCE / "data" / f"{name}.csv")


def simulated(family="normal", n=500, link="tanh", seed=0):
    return bc.simulate(n, BETA[link], family=family, link=link, mean=([0.2, -0.4, 0.1], [0.0, -0.2, 0.3]), seed=seed)


def pairs_with(rho, rng):
    """Two standard normal responses that have each row's correlation."""
    first, noise = rng.standard_normal((2, len(rho)))
    return pd.DataFrame({"y1": first, "y2": rho * first + np.sqrt(1 - rho**2) * noise})


def model_for(family="normal", n=500, link="tanh", formula=FORMULA, **options):
    data = simulated(family, n, link).assign(g=lambda d: d.index % 12, h=lambda d: d.index % 7)
    return bc.Model(formula, data, family=family, link=link, **options)


def hidden(family="normal", n=500, seed=0):
    """A table with gaps in both responses, and the options that keep them and censor what can be censored."""
    data, names = simulated(family, n, seed=seed), [family] * 2 if isinstance(family, str) else family
    data = data.assign(y1=data["y1"].mask(data.index % 7 == 0), y2=data["y2"].mask(data.index % 7 == 3))
    limits = {"y1": (-0.4, None), "y2": (-1.5, 0.8)}
    censored = {y: ends for (y, ends), name in zip(limits.items(), names) if name in ("normal", "rank")}
    return data, {"family": family, "missing": "partial", "censored": censored}


@cache
def fits_for(family="normal"):
    """The MLE, a bootstrap and a posterior of one model."""
    model = model_for(family)
    mle = model.fit_mle()
    return mle, mle.bootstrap(300, seed=1, progress=False), model.sample(seed=1, progress=False)


@contextmanager
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.BayescorrWarning)
        yield


@contextmanager
def interruptible(arguments, **options):
    """Start a process that hears Ctrl-C, even if this one was started in the background and ignores it."""
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(arguments, preexec_fn=listen, **options) as process:
        try:
            yield process
            process.wait(120)
        finally:
            process.kill()  # one that hangs fails its test, and does not stall the rest


def python(code, **options):
    """What some code prints in a new process."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def command(*arguments, status=0):
    """What the command writes. It runs in this process, which saves the seconds that imports take."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["bayescorr", *map(str, arguments)]),
        mock.patch("signal.signal"),
        warnings.catch_warnings(),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == status, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def beta_of(data, terms="x1 + x2", **options):
    return bc.Model(f"y1 + y2 ~ {terms}", data, **options).fit_mle().beta.to_numpy()


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
