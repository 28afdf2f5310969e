"""The criteria that the validation studies must meet."""

import pytest

from tests.cases import FAMILIES, label
from tests.validation import calibration, coverage, robustness, smooths

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", calibration.RIGHT + calibration.WRONG, ids="-".join)
def test_ranks_are_uniform_only_under_the_right_likelihood(case):
    uniform = min(calibration.p_values(case, 500)) > 0.05 / (3 * len(calibration.RIGHT))  # Bonferroni
    assert uniform == (case in calibration.RIGHT)


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_coverage(family):
    found = coverage.coverage(family)
    assert all(0.93 <= found[term] <= 0.97 for term in ("Intercept", "x1", "x2"))


@pytest.mark.parametrize("name", robustness.CASES)
def test_the_remedy_restores_the_level(name):
    found = robustness.rates(name)
    assert 0.035 <= found["with the remedy"] <= 0.065
    assert found["plain fit rejects"] > 0.15


def test_smooths():
    found = smooths.study(500).set_index("rho").drop("wave")  # which is there to show a limit
    assert (found.loc["flat", "rejects"] <= 0.07).all()
    assert found.loc[["flat", "line", "bump"], "covers"].between(0.92, 0.98).all()
    assert (found["RMSE / best bs"] <= 1.15).all()
