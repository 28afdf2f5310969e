"""The compiled likelihoods against finite differences, SciPy and mpmath."""

import mpmath
import numpy as np
import pytest
from numba import njit
from scipy import stats

import bayescorr as bc
from bayescorr._engine import block, jit
from bayescorr._engine.evaluate import evaluate
from bayescorr._families.links import LINKS as LINK_OBJECTS
from bayescorr._families.rectangle import OPEN, log_rectangle
from tests.cases import ALL_FAMILIES, LINKS, hidden, label, model_for


def differences(function, at, step=1e-5):
    return np.array([(function(at + step * e) - function(at - step * e)) / (2 * step) for e in np.eye(len(at))])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", ALL_FAMILIES, ids=label)
def test_gradient_and_hessian(family, link):
    scale = "x1" if family in ("normal", "student") else "1"
    problem = model_for(family, 120, link, scale=scale)._spec.problem
    theta = problem.start + np.random.default_rng(0).normal(0, 0.05, len(problem.start))
    _, gradient, hessian = problem.derivatives(theta)
    assert gradient == pytest.approx(differences(lambda t: problem.derivatives(t)[0], theta), rel=1e-6, abs=1e-6)
    assert hessian == pytest.approx(differences(lambda t: problem.derivatives(t)[1], theta), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("family", ALL_FAMILIES, ids=label)
def test_gradient_and_hessian_with_ties_gaps_and_censoring(family):
    data, options = hidden(family, 150)
    problem = bc.Model("y1 + y2 ~ x1", data.round(1), **options)._spec.problem
    theta = problem.start + np.random.default_rng(0).normal(0, 0.05, len(problem.start))
    _, gradient, hessian = problem.derivatives(theta)
    assert gradient == pytest.approx(differences(lambda t: problem.derivatives(t)[0], theta), rel=1e-6, abs=1e-6)
    assert hessian == pytest.approx(differences(lambda t: problem.derivatives(t)[1], theta), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_barrier_derivatives(link):
    problem = model_for("bernoulli", 120, link)._spec.problem

    def barrier(theta):
        work = problem.workspace()
        return evaluate(problem.stage(), problem.data, problem.data.shape[1], theta, 2, 0.3, 0.3, *work[:3]), *work[1:3]

    theta = problem.start + np.random.default_rng(0).normal(0, 0.05, len(problem.start))
    assert barrier(theta)[1] == pytest.approx(differences(lambda t: barrier(t)[0], theta), rel=1e-6, abs=1e-6)
    assert barrier(theta)[2] == pytest.approx(differences(lambda t: barrier(t)[1], theta), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize(
    ("link", "formula"), [("logistic", stats.logistic.cdf), ("tanh", lambda t: np.tanh(t / 2)), ("fisher_z", np.tanh)]
)
def test_links(link, formula):
    t = np.linspace(-5, 5, 21)
    assert LINK_OBJECTS[link].rho(t) == pytest.approx(formula(t))
    assert LINK_OBJECTS[link].slope(t) == pytest.approx((formula(t + 1e-6) - formula(t - 1e-6)) / 2e-6, abs=1e-8)


@njit
def _exp_and_log(x):
    return jit.exp(x), jit.log(x)


def test_exp_and_log():
    for x in np.linspace(-700, 700, 2001):
        assert _exp_and_log(x)[0] == pytest.approx(np.exp(x), rel=2e-15, abs=0)
    for x in np.r_[np.logspace(-300, 300, 2001), np.linspace(0.5, 2, 500)]:
        assert _exp_and_log(x)[1] == pytest.approx(np.log(x), rel=2e-15, abs=0)
    assert np.isnan(_exp_and_log(np.nan)).all()
    assert all(np.isnan(_exp_and_log(x)[1]) for x in (0.0, -1.0, np.inf))


@pytest.mark.parametrize("family", ALL_FAMILIES, ids=label)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200, -1e200])
def test_extreme_parameters_never_look_better_than_the_maximum(family, value):
    fit = model_for(family, 200).fit_mle()
    for j in range(len(fit._theta)):
        theta = fit._theta.copy()
        theta[j] = value
        assert not fit._problem.derivatives(theta)[0] > fit.loglik


def test_student_density_matches_scipy():
    fit = model_for("student", 200, scale="x1").fit_mle()
    data, estimates = fit.model.data, fit.marginal_summary()["estimate"].sort_index()
    x = data.assign(Intercept=1.0)

    def predictor(response, part):
        return x[estimates[response, part].index] @ estimates[response, part]

    means = np.column_stack([predictor(y, "mean") for y in ("y1", "y2")])
    scales = np.exp(np.column_stack([predictor(y, "scale") for y in ("y1", "y2")]))
    expected = sum(
        stats.multivariate_t(mean, np.outer(s, s) * [[1, rho], [rho, 1]], df=estimates["both", "nu", "nu"]).logpdf(y)
        for y, mean, s, rho in zip(data[["y1", "y2"]].to_numpy(), means, scales, fit.predict()["rho"])
    )
    assert fit.loglik == pytest.approx(expected, abs=1e-9)


@njit
def _log_rectangle(lo1, hi1, lo2, hi2, rho):
    return log_rectangle(lo1, hi1, lo2, hi2, 1 + rho, 1 - rho)


def exact_log_rectangle(lo1, hi1, lo2, hi2, rho):
    """Integrate over the first variable, on panels that crowd towards the integrand's peak."""
    sd = np.sqrt(1 - rho**2)
    grid = np.linspace(max(lo1, -40), min(hi1, 40), 8001)
    nearest = np.clip(rho * grid, lo2, hi2)
    peak = grid[np.argmin(grid**2 + ((nearest - rho * grid) / sd) ** 2)]
    steps = np.array([0, 0.002, 0.01, 0.04, 0.15, 0.4, 1, 2, 4, 10])
    corners = [(end + k * sd) / rho for end in (lo2, hi2) if abs(end) < OPEN for k in (-4, -1, 0, 1, 4)]
    edges = np.unique(np.clip([*(peak - steps), *(peak + steps), *corners], grid[0], grid[-1]))

    def integrand(z):
        a, b = (lo2 - rho * z) / sd, (hi2 - rho * z) / sd
        return mpmath.npdf(z) * (mpmath.ncdf(min(b, -a)) - mpmath.ncdf(min(a, -b)))

    height = integrand(mpmath.mpf(peak))
    return float(
        mpmath.log(height * mpmath.quad(lambda z: integrand(z) / height, list(edges), method="gauss-legendre"))
    )


LIMITS = [(-OPEN, 0.3, -OPEN, -0.2), (-OPEN, -6, -OPEN, -7), (-OPEN, -5, 4, OPEN), (-0.5, 0.4, 1, 1.2), (7, 8, -1, 2)]


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0.1, 0.749, 0.9, 0.99])
@pytest.mark.parametrize("limits", LIMITS)
def test_rectangle_probability_in_the_tails(limits, rho):
    ours = _log_rectangle(*map(float, limits), rho)
    assert ours == pytest.approx(exact_log_rectangle(*limits, rho), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("rho", [0, 0.249, -0.349, 0.499, 0.599, -0.699, 0.799, 0.849, -0.929, 0.969, 0.971])
def test_the_kernels_quick_sum_is_as_exact(rho):
    """At the largest rho of each quadrature rule, for cells from likely to far in the tails."""
    data = bc.simulate(1500, [0, 0], family="ordinal", seed=0)
    problem = bc.Model("y1 + y2 ~ x1", data, family="ordinal", mean=("x1", "np.sin(40 * x1)"))._spec.problem
    theta = problem.start.copy()
    theta[[0, problem.blocks["mean1"].at.start, problem.blocks["mean2"].at.start]] = 2 * np.arctanh(rho), 2.5, 2.0
    slots, codes = problem.slots(theta), np.repeat(problem.y.T, 2, axis=0)
    ends = np.where(codes == [[0], [3], [0], [3]], OPEN * np.array([[-1], [1], [-1], [1]]), -slots[1:])
    found = problem.by_row(theta, [block.VALUE])[0, 0]
    assert found == pytest.approx([_log_rectangle(*row, rho) for row in ends.T], rel=1e-9, abs=1e-9)
    assert found.min() < np.log(1e-5) < np.quantile(found, 0.9)


@pytest.mark.parametrize("rho", [-0.99, 0.99])
@pytest.mark.parametrize("family", ["probit", "ordinal", ("normal", "ordinal")], ids=label)
def test_latent_gradient_in_the_tails(family, rho):
    problem = bc.Model("y1 + y2 ~ x1", bc.simulate(60, [0, 0], family=family, seed=0), family=family)._spec.problem
    theta = problem.start.copy()
    theta[0], theta[problem.blocks["mean2"].at.stop - 1] = 2 * np.arctanh(rho), 3.0
    value, gradient, _ = problem.derivatives(theta)
    assert value < -500  # many rows are far out
    assert gradient == pytest.approx(differences(lambda t: problem.derivatives(t)[0], theta), rel=1e-6, abs=1e-4)
