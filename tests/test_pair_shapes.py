"""The distributions take pairs along the last axis, in any batch, and nothing else."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayescorr as bc
from bayescorr import distributions

PARAMETERS = {
    "BivariateNormal": {},
    "BivariateStudentT": {"nu": 4},
    "BivariateBernoulli": {"p": 0.4},
    "BivariateProbit": {},
    "BivariateOrdinal": {"cutpoints": [-0.5, 0.5]},
}
NOT_PAIRS = [(3,), (1,), (7, 1), (7, 3), (2, 7), (2, 2, 4)]
each_distribution = pytest.mark.parametrize("name", PARAMETERS)


def unnamed(name, **options):
    return getattr(distributions, name).dist(**PARAMETERS[name], rho=0.3, **options)


def named(name, **options):
    return getattr(distributions, name)("y", **PARAMETERS[name], rho=pm.Uniform("rho", -0.5, 0.5), **options)


@each_distribution
@pytest.mark.parametrize("shape", [(), *NOT_PAIRS], ids=str)
def test_logp_refuses_other_shapes(name, shape):
    with pytest.raises(bc.BayescorrError, match="two columns"):
        pm.logp(unnamed(name), np.ones(shape, int))


@each_distribution
@pytest.mark.parametrize("shape", NOT_PAIRS, ids=str)
def test_observed_data_of_another_shape_are_refused_at_once(name, shape):
    with pm.Model(), pytest.raises(bc.BayescorrError, match=f"not {shape[-1]}"):
        named(name, observed=np.ones(shape, int))


@each_distribution
def test_a_shape_must_end_in_two(name):
    for shape in (5, (5,), (5, 3)):
        with pytest.raises(bc.BayescorrError, match="size=n"):
            unnamed(name, shape=shape)
    assert unnamed(name, shape=(5, 2)).type.shape == unnamed(name, size=5).type.shape == (5, 2)


@pytest.mark.lengthy
@each_distribution
def test_a_batch_of_unknown_shape_is_checked_when_it_is_used(name):
    pair = unnamed(name)
    value = pt.tensor("value", dtype=pair.dtype, shape=(None, None, None))
    logp = pytensor.function([value], pm.logp(pair, value), mode="FAST_COMPILE")
    batch = np.random.default_rng(0).integers(0, 2, (2, 3, 2))
    one_by_one = [[logp(row[None, None]).item() for row in rows] for rows in batch]
    np.testing.assert_allclose(logp(batch), one_by_one)
    for length in (1, 3):
        with pytest.raises(bc.BayescorrError, match="two columns"):
            logp(np.ones((2, 3, length), int))


@pytest.mark.lengthy
@each_distribution
def test_data_that_are_replaced_are_checked_in_optimised_code(name):
    with pm.Model() as model:
        data = pm.Data("data", np.ones((4, 2), unnamed(name).dtype))
        named(name, observed=data)
    logp = model.compile_logp()
    point = {"rho_interval__": 0.0}
    assert np.isfinite(logp(point))
    data.set_value(np.ones((4, 3), data.dtype))
    with pytest.raises(bc.BayescorrError, match="two columns"):
        logp(point)
