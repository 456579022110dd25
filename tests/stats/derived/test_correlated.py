import numpy as np
import pytest
import scipy.stats

from jaxmc import stats
from tests.helpers import ar1


def test_covariance_counts_correlation_between_columns_and_steps():
    slow, fast = ar1(0.8, (8, 20_000)), ar1(0, (8, 20_000), seed=1)
    result = stats.covariance(np.stack([slow + fast, np.roll(slow, 2, 1), -3 * fast], -1))
    exact = np.array([[10, 9, -3], [9, 9, 0], [-3, 0, 9]]) / slow.size
    assert np.abs(result.matrix - exact).max() < 4 * exact.max() * np.sqrt(2 / result.dof)
    assert result.dof > 500


def test_combination():
    result = stats.combine([stats.Estimate(1.0, 0.1), stats.Estimate(1.5, 0.2)])
    assert (result.estimate.value, result.estimate.error) == pytest.approx((1.1, 0.008**0.5))
    assert (result.chi2, result.p_value) == pytest.approx((5, scipy.stats.chi2.sf(5, 1)))
    assert stats.combine(stats.Estimate([1.0, 2.0], 0.1)).estimate.status.startswith("poor fit")
