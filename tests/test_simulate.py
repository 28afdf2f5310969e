"""Simulated data have the margins and the correlation that were asked for."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayescorr as bc

N = 200_000


def test_normal_margins_take_effect():
    data = bc.simulate(N, [0.5, 0], link="fisher_z", mean=([1, 2], [-3, 0]), sd=(2, 5), seed=1)
    assert list(data) == ["y1", "y2", "x1", "rho"]
    first, second = data["y1"] - 1 - 2 * data["x1"], data["y2"] + 3
    assert (first.mean(), second.mean(), first.std(), second.std()) == pytest.approx((0, 0, 2, 5), abs=0.04)
    assert first.corr(second) == pytest.approx(np.tanh(0.5), abs=0.006)


def test_scale_changes_the_spread():
    data = bc.simulate(N, [0, 0], scale=[0, 1], seed=1)
    assert (data["y1"] * np.exp(-data["x1"])).std() == pytest.approx(1, abs=0.01)


def test_ordinal_thresholds_take_effect():
    shares = bc.simulate(N, [0], family="ordinal", cuts=[0, 1], seed=1)["y1"].value_counts(normalize=True, sort=False)
    assert shares.tolist() == pytest.approx([0.5, 0.341, 0.159], abs=0.005)


def _binary(rho):
    return bc.simulate(N, [np.arctanh(rho)], family="bernoulli", link="fisher_z", mean=([logit(0.1)], [0]), seed=1)


@pytest.mark.parametrize("rho", [-1 / 3, 0.2, 1 / 3])
def test_binary_pairs_up_to_the_bound(rho):
    data = _binary(rho)
    assert (data["y1"].mean(), data["y2"].mean(), data["y1"].corr(data["y2"])) == pytest.approx(
        (0.1, 0.5, rho), abs=0.007
    )


@pytest.mark.parametrize("rho", [-0.34, 0.34])
def test_an_infeasible_correlation_gives_the_range(rho):
    with pytest.raises(bc.BayescorrError, match=r"-0\.3333 to 0\.3333"):
        _binary(rho)


def test_the_users_own_covariates():
    own = pd.DataFrame({"dose": np.arange(6.0), "arm": ["a", "b"] * 3})
    data = bc.simulate(6, {"dose": 0.1, "arm[T.b]": 1}, covariates=own, seed=1)
    assert data["rho"].to_numpy() == pytest.approx(np.tanh((0.1 * own["dose"] + (own["arm"] == "b")) / 2))
    assert set(bc.simulate(100, [0, 0, 0], covariates=own, seed=1)["dose"]) == set(own["dose"])
    generated = bc.simulate(1000, [0, 0.1], covariates=lambda n, rng: {"z": rng.normal(5, 1, n)}, seed=1)
    assert generated["z"].mean() == pytest.approx(5, abs=0.2)


def test_a_seed_repeats():
    assert bc.simulate(9, [0, 1], seed=3).equals(bc.simulate(9, [0, 1], seed=3))
    assert not bc.simulate(9, [0, 1], seed=3).equals(bc.simulate(9, [0, 1], seed=4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "bernoulli", "sd": 2}, "sd= has no meaning"),
        ({"sd": -1}, "sd must be positive"),
        ({"mean": [1]}, "mean must be 2 finite numbers"),
        ({"family": "ordinal", "cuts": [1, 0]}, "increasing"),
        ({"covariates": lambda n, rng: {"z": [1, 2]}}, "returned 2 rows"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(bc.BayescorrError, match=message):
        bc.simulate(10, [0, 1], **options)
