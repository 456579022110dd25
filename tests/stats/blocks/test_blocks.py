import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import stats
from tests.helpers import ar1

SHAPE = (8, 20_000)
X = ar1(0.9, SHAPE)
ERROR = np.sqrt(2 * 9.5 / X.size)


def accumulate(values):
    empty = stats.Accumulator(values.shape[1:])
    return jax.lax.scan(lambda acc, value: (acc.add(value), None), empty, values)[0]


def assert_error(result, exact=ERROR):
    assert result.reliable
    assert result.error == pytest.approx(exact, rel=3.5 / np.sqrt(2 * result.dof))


def test_the_standard_error_is_flagged_for_correlated_data():
    naive = stats.standard_error(X)
    assert naive.error == pytest.approx(X.std(ddof=1) / np.sqrt(X.size), rel=1e-5)
    assert naive.status.startswith("correlated")
    assert stats.standard_error(ar1(0, SHAPE)).reliable


def test_batch_means():
    result = stats.batch_means(X, batches=40)
    assert result.error == pytest.approx(X.reshape(40, -1).mean(1).std(ddof=1) / 40**0.5, rel=1e-5)
    assert (result.dof, result.reliable) == (39, True)


def test_blocking_follows_the_exact_curve_to_its_plateau():
    result = stats.blocking(X)
    sizes = result.levels.window
    exact = np.sqrt((19 - 180 * (1 - 0.9**sizes) / sizes) / X.size)
    assert np.all(abs(result.levels.error / exact - 1) < 0.01 + 4 / np.sqrt(2 * result.levels.dof))
    assert_error(result.estimate)
    assert 200 < result.estimate.window < 2000


def test_streaming_equals_blocking_and_pools_chains():
    stream = jax.vmap(accumulate)(jnp.asarray(np.stack([X + 1000, 1e20 * X, 0 * X + 3], -1)))
    shifted, scaled, constant = stream.estimate()
    stored = stats.blocking(X).estimate
    assert shifted.window == scaled.window == stored.window
    assert shifted.value == pytest.approx(X.mean() + 1000, abs=2e-4)
    assert (shifted.error, scaled.error / 1e20) == pytest.approx([stored.error] * 2, rel=5e-3)
    assert (constant.value, constant.status) == (3, "constant")


@pytest.mark.parametrize("steps", [0, 1, 100])
def test_a_short_stream_says_so(steps):
    assert accumulate(jnp.asarray(X[0, :steps])).estimate().status.startswith("too short")


@pytest.mark.thorough
def test_plain_jackknife_equals_its_definition_and_unbiases_a_variance():
    x = ar1(0, 1000)
    others = np.array([np.delete(x, i).var() for i in range(1000)])
    for result in (
        stats.jackknife(jnp.var, x, block=1),
        stats.jackknife_of_means(lambda a, b: b - a**2, x, x**2, block=1),
    ):
        assert result.error == pytest.approx(others.std() * 999**0.5, rel=1e-5)
        assert result.corrected == pytest.approx(x.var(ddof=1), rel=1e-9)


@pytest.mark.thorough
def test_the_jackknife_of_means_keeps_its_digits_in_float32():
    x = jnp.asarray(ar1(0, SHAPE))
    result = stats.jackknife_of_means(lambda a, b: b - a**2, x, x**2, block=1)
    assert result.error == pytest.approx(np.sqrt(2 / x.size), rel=0.02)
    assert result.bias == pytest.approx(-1 / x.size, rel=0.02)


@pytest.mark.thorough
def test_error_against_block_size():
    result = stats.jackknife_of_means(lambda mean: mean, X, block=[1, 500])
    assert result.window.tolist() == [1, 500]
    assert result.status[0].startswith("correlated")
    assert_error(result[1])


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_numpy_statistic_and_an_automatic_block():
    assert_error(stats.jackknife(lambda x: np.asarray(x).mean(), X))


@pytest.mark.parametrize("moving", [False, True])
def test_block_bootstrap(moving):
    assert_error(stats.bootstrap(jnp.mean, X, seed=1, block=400, moving=moving, resamples=300))


def test_bootstrap_of_a_median_under_jit():
    x = jnp.asarray(np.random.default_rng(0).standard_cauchy(4000))
    result = jax.jit(lambda x: stats.bootstrap(jnp.median, x, seed=1, block=1, resamples=300))(x)
    assert result.error == pytest.approx(np.pi / 2 / np.sqrt(4000), rel=0.25)
    assert result.reliable


@pytest.mark.thorough
def test_bootstrap_bias_of_a_variance():
    x = ar1(0, 10)
    result = stats.bootstrap(jnp.var, x, seed=1, block=1, resamples=20_000)
    assert result.bias == pytest.approx(-x.var() / 10, abs=4 * result.error / np.sqrt(20_000))


@pytest.mark.thorough
def test_the_jackknife_of_a_quantile_is_ok_only_where_its_error_is_right():
    x = jnp.asarray(ar1(0, (40, 200)))

    def jackknives(statistic):
        return jax.jit(jax.vmap(lambda one: stats.jackknife(statistic, one, block=1)))(x)

    medians = jackknives(jnp.median)
    ratios = np.asarray(medians.error) / np.sqrt(np.pi / 2 / 200)
    assert ratios.min() < 0.2 and ratios.max() > 3
    assert np.all(abs(np.log(ratios[np.asarray(medians.reliable)])) < np.log(2))
    assert medians[ratios.argmin()].status.startswith("not smooth")
    assert jackknives(lambda one: (one**4).mean() / one.var() ** 2).reliable.mean() > 0.9
