"""Data that break the normal or the Bernoulli model in one way each, while rho stays the same; and a user who does
what the warning says.

Usage: python -m tests.validation.misfits
"""

import ast
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

FORMULA = "y1 + y2 ~ x"


def pair(rng, n=500, rho=0.5, slope=0.0):
    """A standard normal pair, whose correlation has this slope on Fisher's scale in a standard normal x."""
    x, first, noise = rng.standard_normal((3, n))
    rho = np.tanh(np.arctanh(rho) + slope * x)
    return pd.DataFrame({"y1": first, "y2": rho * first + np.sqrt(1 - rho**2) * noise, "x": x})


def both(data, change):
    return data.assign(y1=change(data["y1"], data["x"]), y2=change(data["y2"], data["x"]))


def extreme_pairs(rng):
    data, sizes = pair(rng, rho=0.8), rng.choice([-1, 1], 5) * rng.uniform(2, 2.8, 5)
    data.loc[:4, ["y1", "y2"]] = np.column_stack([sizes, -sizes])
    return data


def heavy_tails(rng):
    divisor = np.sqrt(rng.chisquare(5, 500) / 5)
    return both(pair(rng), lambda y, x: y / divisor)


def shifting_prevalences(rng, n=3000):
    data = pair(rng, n)
    return data.assign(y1=1 * (data["y1"] > 0.8 - 0.5 * data["x"]), y2=1 * (data["y2"] > 0.8 - 0.4 * data["x"]))


CASES = {
    "mean exp(x) / 2": lambda rng: both(pair(rng), lambda y, x: y + np.exp(x) / 2),
    "mean x² / 2 + x, in 0 < x < 3": lambda rng: both(
        pair(rng).assign(x=rng.uniform(0, 3, 500)), lambda y, x: y + x**2 / 2 + x
    ),
    "mean x²": lambda rng: both(pair(rng), lambda y, x: y + x**2),
    "SD exp(x / 2)": lambda rng: both(pair(rng), lambda y, x: y * np.exp(x / 2)),
    "SD exp(0.02 x), 20,000 rows, rho 0.8": lambda rng: both(pair(rng, 20_000, 0.8), lambda y, x: y * np.exp(x / 50)),
    "5 rows extreme only jointly, rho 0.8": extreme_pairs,
    "t with 5 df": heavy_tails,
    "log-normal": lambda rng: both(pair(rng), lambda y, x: np.exp(y + x / 4)),
    "half zeros": lambda rng: both(pair(rng), lambda y, x: np.maximum(y + x / 2, 0)),
    "binary, shifting prevalences, 3,000 rows": shifting_prevalences,
}
# The rows, rho and its slope, of data that meet the normal model.
NORMAL = [(100, 0.5, 0), (200, 0.5, 0), (500, 0.5, 0), (500, 0.3, 0.12), (500, 0.5, 0.12), (500, 0.8, 0.12)]


def attempt(data, cov="hessian", **options):
    """A fit, or None if there is no usable one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescorrWarning)
        try:
            fit = bc.Model(FORMULA, data, **options).fit_mle(cov)
        except bc.BayescorrError:
            return None
    return fit if fit.reliable else None


def remedy(text):
    """The options that a warning names."""
    return {key: ast.literal_eval(value) for key, value in re.findall(r'(\w+)=("[^"]*"|\("[^)]*\))', text)}


def rejects(fit):
    return fit is not None and fit.test().p_value < 0.05


def follow(data):
    """What comes of the default fit, and of doing once what its warning says."""
    last = first = attempt(data)
    if warned := bool(first and first.warnings):
        (text,) = first.warnings
        rows = ast.literal_eval(re.search(r"index ([\d, ]+)", text)[1] + ",") if "without them" in text else ()
        if "calibrated" in text:
            last = first.with_interval("calibrated", n_boot=200)
        else:
            last = attempt(data.drop(list(rows)), **remedy(text))
    return {"rejects": rejects(first), "warns": warned, "rejects after advice": rejects(last), "usable": bool(last)}


def _followed(name, seed):
    return follow(CASES[name](np.random.default_rng([0, seed])))


def study(name, n_sim=1000):
    return {"data": name, **pd.DataFrame(in_parallel(partial(_followed, name), range(n_sim))).mean()}


def _both_fits(design, seed):
    data = pair(np.random.default_rng([1, seed]), *design)
    normal, rank = attempt(data), attempt(data, family="rank")
    return *(fit is None or bool(fit.warnings) for fit in (normal, rank)), rejects(normal), rejects(rank)


def on_normal_data(design, n_sim=2000):
    """How often the default fit and a rank fit warn, and how often they reject."""
    shares = np.mean(in_parallel(partial(_both_fits, design), range(n_sim)), axis=0)
    names = "rows", "rho", "slope", "normal warns", "rank warns", "normal rejects", "rank rejects"
    return dict(zip(names, [*map(str, design), *shares]))


if __name__ == "__main__":
    print(markdown(pd.DataFrame(map(study, CASES))), end="\n\n", flush=True)
    print(markdown(pd.DataFrame(map(on_normal_data, NORMAL))))
