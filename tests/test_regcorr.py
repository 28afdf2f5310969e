"""The paper's seven functions. The first three tests are its three listings."""

import numpy as np
import pytest

import bayescorr as bc
from bayescorr.regcorr import NRfitBivBernoulli, NRfitBivNormal, genDataBB, genDataBN, logistic, rbinary, subRoutineTest
from tests.cases import EXPECTED, table


def assert_near(fit, data, truth):
    twin = bc.Model.from_arrays(data.Y, data.X, link="logistic", margins="plugin").fit_mle()
    assert fit.betaCurrent == pytest.approx(twin.beta.to_numpy(), abs=1e-6)
    assert (np.abs(fit.betaCurrent - truth) < 3 * twin.se).all()
    assert fit.numIter == fit["numIter"] > 0


def test_listing_1():
    true_beta = [0.25, 1, 0]
    true_eta = [0, 0, 0]
    dat = genDataBN(numSample=500, p=2, betaTrue=true_beta, eta1True=true_eta, eta2True=true_eta, link="1", seed=123)
    fit = NRfitBivNormal(Y=dat.Y, X=dat.X, betaIni=[0.25, 0, 0], link="1")
    assert_near(fit, dat, true_beta)


def test_listing_2():
    dat_bin = genDataBB(numSample=300, p=1, betaTrue=[0.3, 0.1], eta1True=[0, 0], eta2True=[0, 0], link="1", seed=123)
    fit_bin = NRfitBivBernoulli(Y=dat_bin.Y, X=dat_bin.X, beta0=[0, 0], link="1")
    assert_near(fit_bin, dat_bin, [0.3, 0.1])


def test_listing_3():
    res = subRoutineTest(
        numSample=100, p=1, link="1", model="1", betaTrue=[0.2, 0.1], betaIni=[0, 0], eta1True=[0, 0],
        eta2True=[0, 0], numSimu=100, numBoot=200, seed=123,
    )  # fmt: skip
    assert list(res)[:3] == ["RMSE", "ConsistRate", "power"]
    assert 0.5 < res.RMSE < 1.5
    assert res.ConsistRate == 1
    assert res.power[0] == res.power[2] < 0.15  # with one slope, the global test is the slope's


CASES = [case for case in EXPECTED["mle"] if case["source"] == "regcorr" and case["data"].startswith("sim")]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_numbered_links_give_rs_numbers(case):
    data = table(case["data"]).assign(Intercept=1.0)
    fit = NRfitBivNormal if case["options"]["family"] == "normal" else NRfitBivBernoulli
    name, terms = case["options"]["link"], list(case["beta"])
    for link in ({"logistic": "1", "fisher_z": "2"}[name], name):
        result = fit(data[["y1", "y2"]].to_numpy(), data[terms].to_numpy(), np.zeros(len(terms)), link)
        assert result.betaCurrent == pytest.approx(list(case["beta"].values()), abs=1e-5)


def test_link_2_is_tanh_of_t():
    data = genDataBN(5, 1, [0.25, -1], [0, 0], [0, 0], "2", seed=1)
    assert data["rho"] == pytest.approx(np.tanh(data["X"] @ [0.25, -1]))


def test_rbinary_and_logistic():
    pairs = rbinary(100_000, [0.1, 0.5], 1 / 3, seed=1)
    assert (*pairs.mean(axis=0), np.corrcoef(pairs.T)[0, 1]) == pytest.approx((0.1, 0.5, 1 / 3), abs=0.01)
    with pytest.raises(bc.BayescorrError, match="feasible range"):
        rbinary(10, [0.1, 0.5], 0.34)
    assert logistic(np.log([1, 3])) == pytest.approx([0.5, 0.75])
