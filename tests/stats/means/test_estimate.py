import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import stats
from jaxmc.stats.means import summary
from tests.helpers import ar1, ar1_tau, assert_agrees

SHAPE = (8, 20_000)


@pytest.mark.parametrize("phi", [-0.9, 0, 0.5, 0.95])
def test_tau_and_error_of_an_autoregressive_series(phi):
    result = stats.estimate(ar1(phi, SHAPE))
    assert result.reliable
    assert abs(result.tau_int - ar1_tau(phi)) < 4 * result.tau_int_error < 0.4 * ar1_tau(phi)
    exact_error = np.sqrt(2 * ar1_tau(phi) / np.prod(SHAPE))
    assert result.error == pytest.approx(exact_error, rel=4 / np.sqrt(2 * result.dof))
    assert result.ess == pytest.approx(np.prod(SHAPE) / float(result.inefficiency), rel=1e-5)


def test_autocorrelation_equals_the_direct_sum():
    x = ar1(0.7, (3, 50))
    d = x - x.mean()
    direct = [(d[:, t:] * d[:, : 50 - t]).mean() / d.var() for t in range(26)]
    np.testing.assert_allclose(stats.autocorrelation(x), direct, atol=1e-5)


@pytest.mark.thorough
def test_coverage_under_jit_and_vmap_for_many_short_chains():
    results = jax.jit(jax.vmap(stats.estimate))(jnp.asarray(ar1(0.9, (1000, 100, 20))))
    assert results.reliable.mean() > 0.98
    assert np.mean(abs(results.value) < results.error) == pytest.approx(0.683, abs=0.045)


def test_a_weak_slow_mode_is_seen_and_the_classic_windows_are_flagged():
    x = ar1(0, SHAPE, seed=1) + 0.15 * ar1(0.99, SHAPE, seed=2)
    exact = (0.5 + 0.15**2 * ar1_tau(0.99)) / (1 + 0.15**2)
    assert_agrees(stats.tau_int(x), exact, within=0.2 * exact)
    assert stats.estimate(x, window="sokal").status.startswith("correlated")


@pytest.mark.parametrize("window", ["sokal", "wolff"])
def test_classic_windows(window):
    tau = stats.tau_int(ar1(0.9, SHAPE), window=window)
    assert_agrees(tau, 9.5, within=0.5)
    assert tau.reliable
    # Sokal's is 6 tau. Wolff's solves exp(-W / 1.5 tau) = 1.5 tau / sqrt(W n), so W = 78.
    assert tau.window == pytest.approx({"sokal": 57, "wolff": 78}[window], rel=0.1)
    assert tau.error == pytest.approx(9.5 * np.sqrt(2 * (2 * tau.window + 1) / 160_000), rel=0.1)


def test_replicas_of_unequal_length_weigh_every_sample_alike():
    replicas = [ar1(0.8, n, seed=n) for n in (30_000, 9000, 1000)]
    result = stats.estimate(replicas)
    assert result.value == pytest.approx(np.concatenate(replicas).mean(), abs=1e-12)
    assert result.error == pytest.approx(np.sqrt(2 * 4.5 / 40_000), rel=0.1)
    assert result.reliable


def test_intervals_use_students_t():
    low, high = stats.Estimate(1.0, 0.5, dof=3).interval(0.95)
    assert (low, high) == pytest.approx((1 - 0.5 * 3.182446, 1 + 0.5 * 3.182446))
    assert stats.Estimate(0.0, 1.0).interval(0.95)[1] == pytest.approx(1.959964)


@pytest.mark.thorough
@pytest.mark.parametrize("axis_type", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit])
def test_chains_on_several_devices(axis_type):
    series, mesh = jnp.asarray(ar1(0.5, (8, 1000))), jax.make_mesh((4,), ("chains",), (axis_type,))
    found = stats.estimate(jax.device_put(series, jax.NamedSharding(mesh, jax.P("chains"))))
    for a, b in zip(*map(jax.tree.leaves, (found, stats.estimate(series))), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("steps", [5, 256, 1501])
def test_the_partial_means_behind_the_diagnostics(steps):
    chains = ar1(0.5, (2, steps)) + np.linspace(0, 1, steps)
    found = jax.jit(summary.summarise)((jnp.asarray(chains, "float32"),))
    corners = np.linspace(0, steps, 5).astype(int)
    quarters = np.add.reduceat(chains, corners[:-1], 1) / np.diff(corners)
    gaps = [chains[:, :n].mean(1) - chains[:, n:].mean(1) for n in summary.early_ends((chains,))]
    ramp = (np.arange(steps) - (steps - 1) / 2) * 12**0.5 / steps
    np.testing.assert_allclose(found.quarters, quarters, atol=1e-5)
    np.testing.assert_allclose(found.early_minus_late, np.transpose(gaps), atol=1e-5)
    np.testing.assert_allclose(found.along_ramp, chains @ ramp, rtol=1e-4)
