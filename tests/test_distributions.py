"""The public distributions: their densities against SciPy, and their draws against their densities."""

from functools import partial
from itertools import product

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayescorr as bc
from bayescorr.distributions import (
    BivariateBernoulli,
    BivariateNormal,
    BivariateOrdinal,
    BivariateProbit,
    BivariateStudentT,
)

MU, SIGMA, CUTS = np.array([0.4, -0.3]), np.array([2.0, 0.5]), ([-0.5, 0.2, 1.4], [-1.0, 0.1])
CASES = {
    "normal": (BivariateNormal, {"mu": MU, "sigma": SIGMA}),
    "student": (BivariateStudentT, {"nu": 4.0, "mu": MU, "sigma": SIGMA}),
    "bernoulli": (BivariateBernoulli, {"p": np.array([0.6, 0.45])}),
    "probit": (BivariateProbit, {"mu": MU}),
    "ordinal": (BivariateOrdinal, {"mu": MU, "cutpoints": CUTS}),
}
EDGES = {"bernoulli": ([0], [0]), "probit": ([0], [0]), "ordinal": CUTS}
draw = partial(pm.draw, random_seed=1, mode="FAST_COMPILE")


def dist(name, **changes):
    distribution, parameters = CASES[name]
    return distribution.dist(**({"rho": 0.6} | parameters | changes))


def logp(rv, value):
    return pm.logp(rv, np.asarray(value)).eval(mode="FAST_COMPILE")


def cells(name):
    return np.array(list(product(*(range(len(cuts) + 1) for cuts in EDGES[name]))))


def scipys(name, rho):
    shape = np.outer(SIGMA, SIGMA) * [[1, rho], [rho, 1]]
    return stats.multivariate_normal(MU, shape) if name == "normal" else stats.multivariate_t(MU, shape, 4)


@pytest.mark.parametrize("rho", [-0.99, 0.0, 0.6])
@pytest.mark.parametrize("name", ["normal", "student"])
def test_a_density_is_scipys(name, rho):
    values = np.random.default_rng(0).normal(0, 3, (20, 2))
    assert logp(dist(name, rho=rho), values) == pytest.approx(scipys(name, rho).logpdf(values), rel=1e-10)


@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.95])
@pytest.mark.parametrize("name", ["probit", "ordinal"])
def test_a_cell_is_scipys_rectangle(name, rho):
    edges, found = [np.array([-np.inf, *cuts, np.inf]) for cuts in EDGES[name]], logp(dist(name, rho=rho), cells(name))
    law = stats.multivariate_normal(MU, [[1, rho], [rho, 1]])
    expected = [
        law.cdf([edges[0][a + 1], edges[1][b + 1]], lower_limit=[edges[0][a], edges[1][b]]) for a, b in cells(name)
    ]
    assert np.exp(found) == pytest.approx(expected, abs=1e-8)
    assert np.exp(found).sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("given", [{}, {"p": None, "logit_p": np.log([0.6 / 0.4, 0.45 / 0.55])}])
def test_the_bernoulli_cells_have_the_margins_and_the_correlation(given):
    y, p = cells("bernoulli"), np.exp(logp(dist("bernoulli", **given), cells("bernoulli")))
    cov = np.cov(y.T, aweights=p, ddof=0)
    assert [p.sum(), *p @ y, cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])] == pytest.approx([1, 0.6, 0.45, 0.6])


@pytest.mark.parametrize("name", EDGES)
def test_the_draws_fill_the_cells_as_the_density_says(name):
    drawn = draw(dist(name, size=50_000))
    counts = [(drawn == cell).all(axis=1).sum() for cell in cells(name)]
    assert drawn.dtype == np.int64
    assert stats.chisquare(counts, 50_000 * np.exp(logp(dist(name), cells(name)))).pvalue > 0.001


@pytest.mark.parametrize("name", ["normal", "student"])
def test_continuous_draws_have_the_densitys_radius_and_direction(name):
    z = np.linalg.solve(np.linalg.cholesky([[1, 0.6], [0.6, 1]]), ((draw(dist(name, size=20_000)) - MU) / SIGMA).T)
    radius = stats.expon() if name == "normal" else stats.f(2, 4)
    assert stats.kstest((z**2).mean(axis=0), radius.cdf).pvalue > 0.001
    assert stats.kstest(np.arctan2(*z), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize("name", CASES)
def test_the_gradient(name):
    x = pt.dvector()
    changes = {"p" if name == "bernoulli" else "mu": x[1:3], "rho": x[0]}
    changes |= {"sigma": x[3], "nu": 3 + x[4]} if name == "student" else {}
    changes |= {"cutpoints": ([x[3], x[4]], [x[3]])} if name == "ordinal" else {}
    total = pm.logp(dist(name, **changes), np.array([[0, 1], [1, 1], [1, 0]])).sum()
    function = pytensor.function([x], [total, pt.grad(total, x)], mode="FAST_COMPILE")
    at = np.array([0.3, 0.4, 0.6, 0.5, 1.2])
    numerical = [(function(at + step)[0] - function(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert function(at)[1] == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_parameters_broadcast(name):
    key, rho = "p" if name == "bernoulli" else "mu", np.array([0.0, 0.2, 0.4])
    first = np.linspace(0.3, 0.7, 8).reshape(4, 1, 2)
    rv = dist(name, rho=rho, **{key: first})
    assert draw(rv).shape == support_point(rv).eval(mode="FAST_COMPILE").shape == (4, 3, 2)
    assert draw(change_dist_size(rv, (5,), expand=True)).shape == (5, 4, 3, 2)
    assert draw(dist(name, shape=(7, 2), **{key: 0.5})).shape == (7, 2)
    found = logp(rv, [1, 0])
    assert found.shape == (4, 3)
    assert found[2, 1] == pytest.approx(logp(dist(name, rho=0.2, **{key: first[2, 0]}), [1, 0]))
    assert np.isfinite(logp(rv, support_point(rv).eval(mode="FAST_COMPILE"))).all()


def test_cutpoints_may_differ_by_row_or_be_shared():
    rows = dist("ordinal", cutpoints=(np.array([[-1.0, 0.0], [0.5, 1.0]]), [0.0]))
    assert logp(rows, [1, 1])[1] == pytest.approx(logp(dist("ordinal", cutpoints=([0.5, 1.0], [0.0])), [1, 1]))
    assert logp(dist("ordinal", cutpoints=[0.0]), [1, 0]) == pytest.approx(logp(dist("probit"), [1, 0]))


@pytest.mark.parametrize("name", CASES)
def test_dims_in_a_model(name):
    distribution, parameters = CASES[name]
    with pm.Model(coords={"row": range(3), "response": ["a", "b"]}) as model:
        y = distribution("y", rho=0.2, **parameters, dims=("row", "response"))
    assert draw(y).shape == (3, 2)
    assert distribution.__name__ in model.str_repr()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *((name, {"rho": 1.2}) for name in CASES),
        ("normal", {"sigma": [1, -1]}),
        ("student", {"sigma": 0}),
        ("bernoulli", {"p": [0.5, 1.5]}),
        ("bernoulli", {"rho": 0.9}),
        ("ordinal", {"cutpoints": [1, 0]}),
    ],
)
def test_impossible_parameters_have_no_density_and_no_draws(name, change):
    with np.errstate(all="ignore"):
        with pytest.raises(ParameterValueError):
            logp(dist(name, **change), [0, 1])
        with pytest.raises(bc.BayescorrError, match="cannot be drawn"):
            draw(dist(name, **change))


@pytest.mark.parametrize("name", EDGES)
def test_a_value_that_is_no_category_is_impossible(name):
    assert (logp(dist(name), [[-1, 0], [0, 3], [4, 1]]) == -np.inf).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dist("normal", mu=np.zeros(5)), "last axis of mu.*length of 5"),
        (lambda: dist("bernoulli", logit_p=0), "either p or logit_p"),
        (lambda: dist("ordinal", cutpoints=np.zeros((2, 3))), "cutpoints must be"),
        (lambda: dist("ordinal", cutpoints=None), "cutpoints must be"),
    ],
)
def test_a_misshapen_parameter_is_named(call, message):
    with pytest.raises(bc.BayescorrError, match=message):
        call()
