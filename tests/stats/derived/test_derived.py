import numpy as np
import pytest

from jaxmc import stats
from tests.helpers import ar1, ar1_tau, assert_agrees

SHAPE = (8, 20_000)


def test_a_function_of_means_counts_their_correlation():
    x = ar1(0, SHAPE)
    ratio = stats.propagate(lambda x2, x4: x4 / (3 * x2**2), x**2, x**4)
    assert_agrees(ratio, 1, within=0.005)
    assert ratio.error == pytest.approx(np.sqrt(8 / 3 / x.size), rel=0.06)


def test_a_function_of_means_counts_autocorrelation():
    x = ar1(0.9, SHAPE)
    variance = stats.propagate(lambda x1, x2: x2 - x1**2, x, x**2)
    assert variance.error == pytest.approx(np.sqrt(2 * 2 * ar1_tau(0.81) / x.size), rel=0.1)


def test_a_conditional_expectation():
    x = ar1(0.5, SHAPE)
    result = stats.propagate(lambda top, share: top / share, x * (x > 0), x > 0)
    assert_agrees(result, np.sqrt(2 / np.pi), within=0.004)
