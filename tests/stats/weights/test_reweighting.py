import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxmc import stats
from tests.helpers import ar1, assert_agrees

SHAPE = (8, 20_000)
SPINS = 40


def free_spins(betas, shape, seed=0):
    """The number of excited two-level systems: binomial, with g(E) = C(40, E)."""
    excited = 1 / (1 + np.exp(np.array(betas)))
    return np.random.default_rng(seed).binomial(SPINS, excited, (*shape, len(betas))).astype(float)


def test_general_weights():
    x = ar1(0, SHAPE)
    result = stats.weighted_mean(x, 0.5 * x + 1e6)
    assert_agrees(result, 0.5, within=0.004)
    assert result.error == pytest.approx(np.sqrt(1.25 * np.exp(0.25) / x.size), rel=0.05)
    assert stats.weighted_mean(x, 6 * x).status.startswith("not covered")


def test_a_single_histogram_near_minus_a_million():
    energy = -1e6 + 100 * ar1(0.5, SHAPE)
    reweighter = stats.Reweighter(energy, beta=0.4)
    result = reweighter.mean(energy, beta=[0.39, 0.405, 0.45])
    assert_agrees(result[:2], [-1e6 + 100, -1e6 - 50], within=1.5)
    assert result.reliable.tolist() == [True, True, False]
    assert result.status[2].startswith("not covered")
    slope = jax.grad(lambda beta: reweighter.mean(energy + 1e6, beta=beta).value)(0.4)
    assert slope == pytest.approx(-energy.var(), rel=1e-3)


def test_multiple_histograms_give_means_free_energies_and_the_density_of_states():
    betas = [0.0, 1.2, 0.6]
    energy = free_spins(betas, (8, 2000))
    reweighter = stats.Reweighter(energy, beta=betas)
    targets = np.array([0.3, 0.9, 1.3])
    excited = 1 / (1 + np.exp(targets))

    moments = np.stack([energy, energy**2], -1)
    variance = reweighter.curve(moments, beta=targets, function=lambda m: m[1] - m[0] ** 2)
    assert_agrees(variance.estimate, SPINS * excited * (1 - excited), within=0.1)
    np.testing.assert_allclose(np.diag(variance.matrix) ** 0.5, variance.estimate.error, rtol=0.1)
    exact = SPINS * np.log((1 + np.exp(-targets)) / 2)
    assert_agrees(reweighter.log_partition(targets), exact, within=0.03)
    density = reweighter.log_density_of_states([5.5, 6.5, 7.5, 8.5, 36.5, 40.5])
    assert_agrees(density[:3], scipy.stats.binom.logpmf([6, 7, 8], SPINS, 0.5), within=0.05)
    assert density.status[4].startswith("not covered")


@pytest.mark.thorough
def test_multiple_histogram_errors_match_the_scatter_of_repetitions():
    betas = [0.0, 0.8]

    def analyse(energy):
        reweighter = stats.Reweighter(energy, beta=betas)
        return reweighter.mean(energy, beta=0.4), reweighter.log_partition(0.8)

    for found in jax.jit(jax.vmap(analyse))(jnp.asarray(free_spins(betas, (1000, 2, 400)))):
        assert found.value.std() == pytest.approx(float(found.error.mean()), rel=0.07)


@pytest.mark.thorough
def test_histograms_that_do_not_overlap_are_flagged():
    energy = free_spins([0.0, 3.0], (4, 2000))
    reweighter = stats.Reweighter(energy, beta=[0.0, 3.0])
    assert reweighter.log_partition(3.0).status.startswith("not covered")


@pytest.mark.thorough
@pytest.mark.parametrize("betas", [[0.0], [0.0, 0.6]])
def test_a_bad_energy_is_not_finite(betas):
    impossible = np.inf if betas[-1] else -np.inf  # at beta 0, a sample may lie inside a wall
    for bad, step in [(np.nan, 0), (np.nan, 7), (impossible, 0), (impossible, 7)]:
        good = free_spins(betas, (2, 400))
        energy = good.copy()
        energy[0, step, -1] = bad
        reweighter = stats.Reweighter(energy, beta=betas)
        assert reweighter.mean(good, beta=0.1).status.startswith("not finite")
        assert reweighter.log_partition(0.1).status.startswith("not finite")
        assert reweighter.log_density_of_states([15, 20]).status[0].startswith("not finite")
