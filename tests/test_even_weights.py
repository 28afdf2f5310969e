"""Importance weights with no tail: harmless if they are all alike, and unreliable if the draws are too few."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from bayescorr._bayes import compat, weights
from tests.cases import FORMULA, no_warnings, simulated

RUN = {"chains": 2, "cores": 1, "seed": 2, "progress": False}


def doses():
    """Both events are certain at the highest doses."""
    rng = np.random.default_rng(3)
    dose = np.append(rng.uniform(0, 3, 290), [6, 7, 8, 9, 10, 12, 15, 20, 30, 40])
    latent = rng.multivariate_normal([-1.5, -1.5], [[1, 0.3], [0.3, 1]], len(dose)) + dose[:, None]
    return pd.DataFrame({"first": latent[:, 0] > 0, "second": latent[:, 1] > 0, "dose": dose})


@pytest.mark.parametrize("sampler", ["nutpie", "importance"])
def test_rows_whose_category_is_certain_cost_nothing_and_raise_no_alarm(sampler):
    posterior = bc.Model("first + second ~ 1", doses(), family="probit", mean="dose").sample(sampler=sampler, **RUN)
    with no_warnings():
        rows = posterior.loo().pointwise
        compared = bc.compare_loo(one=posterior, again=posterior)
        sensitivity = posterior.sensitivity()
    np.testing.assert_allclose(rows["elpd"].iloc[-3:], 0, atol=1e-12)
    assert rows["pareto_k"].between(-1, 0.7).all()
    assert compared["n_bad"].tolist() == [0, 0]
    assert np.isfinite(sensitivity[["prior", "likelihood"]]).all(axis=None)


def test_only_rows_with_even_weights_are_excused():
    rng = np.random.default_rng(0)
    ordinary = rng.normal(-1, 0.2, (2, 500))
    influential = -rng.exponential(1.5, (2, 500))
    stuck_where_it_fits_worst = np.where(ordinary < -1.1, -5.0, ordinary)
    constant = np.full((2, 500), np.log(0.5))
    nearly_certain = -1e-9 * np.exp(-influential)
    rows = np.stack([ordinary, influential, stuck_where_it_fits_worst, constant, nearly_certain], axis=-1)

    found = weights.leave_one_out(rows, 1.0, draws_differ=True)
    elpd, pareto_k = compat.leave_one_out(rows[..., :2], 1.0)
    np.testing.assert_allclose(found.elpd[:2], elpd)
    np.testing.assert_allclose(found.pareto_k, [*pareto_k, np.inf, 0, 0])
    assert found.pareto_k[1] > 1
    np.testing.assert_allclose(found.elpd[2:4], -np.log(np.exp(-rows[..., 2:4]).mean(axis=(0, 1))))


def test_chains_that_never_moved_are_not_excused():
    found = weights.leave_one_out(np.full((2, 500, 3), -1.0), 1.0, draws_differ=False)
    assert np.isinf(found.pareto_k).all()


def test_too_few_draws_give_a_warning_and_not_an_error():
    posterior = bc.Model(FORMULA, simulated(n=60)).sample(10, tune=50, **RUN)
    with pytest.warns(bc.FitWarning, match="LOO is unreliable"):
        assert posterior.loo().n_bad == 60
    assert np.isfinite(posterior.sensitivity()["likelihood"]).all()


@pytest.mark.parametrize(("log_weights", "pareto_k"), [(np.zeros(400), 0), (np.repeat([0.0, -9.0], 200), np.inf)])
def test_tied_importance_weights_are_kept_as_they_are(log_weights, pareto_k):
    smoothed, found = weights.pareto_smoothed(log_weights)
    np.testing.assert_allclose(np.exp(smoothed), np.exp(log_weights) / np.exp(log_weights).sum())
    assert found == pareto_k


def test_sensitivity_to_a_factor_whose_ends_are_tied():
    draws = np.random.default_rng(0).normal(size=(2, 1000, 1))
    log_density = -(draws[..., 0] ** 2) / 2
    tied = np.clip(log_density, *np.quantile(log_density, [0.2, 0.8]))
    nearly_tied = tied + 1e-4 * log_density
    assert compat.power_scaling(draws, tied) == pytest.approx(compat.power_scaling(draws, nearly_tied), rel=0.02)
