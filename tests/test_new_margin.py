"""A new kind of margin, with a parameter of its own, needs this one file and no other.

It is log-normal, with a precision that is not a regression. So the normal family on log(y) gives the right answers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from bayescorr._engine.jit import exp, log
from bayescorr._families.margins import MARGINS
from bayescorr._families.margins.base import IS_POINT, RESPONSE, LatentMargin, bend, coordinate, slope, slot
from bayescorr._families.parts import POSITIVE, Mean, Scalar
from tests.cases import FORMULA, same, simulated
from tests.test_kernels import differences
from tests.test_pymc import assert_equal_to_the_compiled_posterior


def kernel(b, m, order, low, gain, mu, old_mu):
    for i in range(m):
        logged, precision = log(b[RESPONSE + i]), exp(b[slot(1) + i])
        z = precision * (logged - b[slot(0) + i])
        b[IS_POINT + i], b[coordinate(0) + i], b[coordinate(1) + i] = 1.0, z, b[slot(1) + i] - logged
        b[slope(0, 0) + i], b[slope(0, 1) + i], b[slope(1, 1) + i] = -precision, z, 1.0
        b[bend(0, 0, 1) + i], b[bend(0, 1, 1) + i] = -precision, z


@dataclass(frozen=True)
class LogNormal(LatentMargin):
    name = "lognormal"
    parts = (
        Mean("mean", (0,)),
        Scalar("precision", (1,), support=POSITIVE, prior=bc.Prior("Gamma", alpha=2, beta=1), initial=1, typical=2),
    )

    @property
    def kernel(self):
        return kernel

    def encode(self, column, reading):
        if (column <= 0).any():
            raise bc.BayescorrError(f"{column.name!r} must be positive.")
        return super().encode(column, reading)

    def coordinates(self, xp, values, predictors):
        z = xp.exp(predictors["precision"]) * (xp.log(values) - predictors["mean"])
        return z, predictors["precision"] - xp.log(values)

    def from_latent(self, z, predictors):
        return np.exp(predictors["mean"] + z / np.exp(predictors["precision"]))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(MARGINS, "lognormal", LogNormal())


PARTNERS = ["normal", "ordinal"]


def models(partner="normal", **options):
    """The new model, and the built-in one that it must agree with."""
    data = simulated((partner, "normal")).assign(y2=lambda d: d["y2"] / 3)
    new = bc.Model(FORMULA, data.assign(y2=np.exp(data["y2"])), family=(partner, "lognormal"), **options)
    return new, bc.Model(FORMULA, data, family=(partner, "normal"))


@pytest.mark.parametrize("partner", PARTNERS)
def test_the_mle_and_its_bootstrap(partner):
    new, known = (model.fit_mle() for model in models(partner))
    same(new.summary(), known.summary())
    assert new.loglik == pytest.approx(known.loglik - known.model.data["y2"].sum())
    precision, scale = new.marginal_summary().loc["y2", "precision", "precision"], known.marginal_summary().iloc[-1]
    same(precision[["estimate", "lower", "upper"]], np.exp(-scale[["estimate", "upper", "lower"]]))
    for kind in ("pairs", "parametric"):
        draws = (fit.bootstrap(40, kind=kind, seed=1).draws for fit in (new, known))
        np.testing.assert_allclose(*draws, atol=1e-4)


def test_its_derivatives_with_those_of_its_prior():
    model = models()[0]
    problem = model._spec.problem
    theta = problem.start + np.random.default_rng(0).normal(0, 0.05, len(problem.start))
    assert problem.derivatives(theta)[2] == pytest.approx(differences(lambda t: problem.derivatives(t)[1], theta), 1e-6)
    assert_equal_to_the_compiled_posterior(model, fused=False)
    assert model.fit_map().status == "converged"


def test_the_posterior_and_saving(tmp_path):
    new, known = (model.sample(seed=1) for model in models(priors={"precision": bc.Prior("LogNormal", sigma=2)}))
    assert new.reliable
    assert new.model.priors["precision2"] == "LogNormal(mu=0, sigma=2)"
    assert ((new.beta - known.beta).abs() < 0.1 * known.se).all()
    assert float(new.idata.posterior["precision2"].mean()) == pytest.approx(3, abs=0.3)
    assert len(new.model.prior_predictive(50, seed=1).beta) == 50
    for fit in (new, new.model.fit_mle()):
        fit.save(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(bc.load(tmp_path / "fit.nc").marginal_summary(), fit.marginal_summary())


def test_simulation_from_its_typical_value_and_from_a_pilot():
    data = bc.simulate(20_000, [0.8, 0], family="lognormal", seed=1)
    logged = np.log(data[["y1", "y2"]])
    assert logged.std().to_numpy() == pytest.approx(0.5, abs=0.01)
    assert logged.corr().iloc[0, 1] == pytest.approx(np.tanh(0.4), abs=0.02)
    new, known = (bc.simulate(50, model.fit_mle(), seed=1) for model in models())
    same(np.log(new["y2"]), known["y2"])
    assert bc.power_study(200, [0, 3], family="lognormal", n_sim=20, seed=1, n_jobs=1).table["power"][0] == 1


def test_it_checks_its_own_values():
    with pytest.raises(bc.BayescorrError, match="'y1' must be positive"):
        bc.Model(FORMULA, simulated(), family="lognormal")
