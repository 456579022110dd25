import jax
import jax.numpy as jnp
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


def mixed(x, y):
    return jnp.stack([x[0] * y, x[1] / x[0], jnp.exp(y)])


def test_slopes_on_the_host_agree_with_a_program():
    x, y = 2 + ar1(0.7, (6, 2, 900)).swapaxes(1, 2), ar1(0.4, (6, 900), seed=1)
    x, y = jnp.asarray(x, "f4"), jnp.asarray(y + x[..., 0], "f4")
    found = stats.propagate(mixed, x, y)
    expected = jax.jit(lambda *series: stats.propagate(mixed, *series))(x, y)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3), found, expected)


def test_a_function_may_branch_on_its_means():
    x = 3 + ar1(0.5, (4, 500))
    found = stats.propagate(lambda mean: 2 * mean if mean > 0 else mean, x)
    np.testing.assert_allclose(found.error, 2 * stats.estimate(x).error, rtol=1e-4)


def test_a_nan_spoils_its_own_column_alone():
    x = 3 + ar1(0.5, (4, 2, 500)).swapaxes(1, 2)
    x[0, 0, 0] = np.nan
    assert stats.propagate(jnp.square, x).reliable.tolist() == [False, True]
