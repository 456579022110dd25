import numpy as np
import pytest

import jaxmc
from jaxmc.markov import Chain, metropolis, mixture, product
from tests.helpers import assert_agrees

FIRST = Chain([[0, 1 / 2, 1 / 2], [1 / 4, 1 / 2, 1 / 4], [1 / 4, 1 / 4, 1 / 2]])
SECOND = Chain([[1 / 2, 0, 1 / 2], [0, 1 / 2, 1 / 2], [1 / 3, 1 / 3, 1 / 3]])
RING = np.roll(np.eye(6), 1, 1)
DRIFT = Chain(0.6 * np.eye(6) + 0.35 * RING + 0.05 * RING.T)


def test_published_chains():
    np.testing.assert_allclose(FIRST.stationary, [0.2, 0.4, 0.4])
    np.testing.assert_allclose(FIRST.eigenvalues, [1, 1 / 4, -1 / 4])
    np.testing.assert_allclose(SECOND.stationary, np.array([2, 2, 3]) / 7)
    np.testing.assert_allclose(SECOND.eigenvalues, [1, 1 / 2, -1 / 6])
    assert SECOND.tau_exp == pytest.approx(1 / np.log(2))
    np.testing.assert_allclose(FIRST.evolve(0, 2), [1 / 4, 3 / 8, 3 / 8])
    assert FIRST.is_reversible
    assert not DRIFT.is_reversible


def test_classes_and_periods():
    assert (Chain(RING).period, Chain((RING + RING.T) / 2).period, FIRST.period) == (6, 2, 1)
    assert Chain(RING).tau_exp == np.inf
    leaking = Chain([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 1, 0]])
    assert (leaking.classes, leaking.is_irreducible) == ([[0], [1, 2]], False)
    np.testing.assert_allclose(leaking.stationary, [0, 2 / 3, 1 / 3])
    with pytest.raises(ValueError, match="no single equilibrium"):
        _ = Chain(np.eye(2)).stationary


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (FIRST.matrix.T, "column-stochastic"),
        ([[0.5, 0.4], [0.2, 0.8]], "row 0 sums to 0.9"),
        ([[1.5, -0.5], [0, 1]], r"entry \(0, 1\)"),
        ([[np.nan]], "not a probability"),
        ([[0.5, 0.5]], "square"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        Chain(matrix)


def test_the_fundamental_matrix_equals_the_sums_it_stands_for():
    f, g = np.arange(6.0), np.arange(6.0) ** 2
    assert DRIFT.tau_int(f) == pytest.approx(DRIFT.autocorrelation(f, 500).sum() - 0.5)
    plus, minus = (DRIFT.asymptotic_covariance(f + sign * g) for sign in (1, -1))
    assert DRIFT.asymptotic_covariance(np.c_[f, g])[0, 1] == pytest.approx((plus - minus) / 4)
    direct = np.mean([DRIFT.evolve(0, n) @ f for n in range(1, 8)]) - 2.5
    assert DRIFT.start_bias(f, 0, 7) == pytest.approx(direct)


def test_metropolis_matrices_mixtures_and_products_keep_their_target():
    weights = np.array([1, 1e-30, 2, 3, 1e-12, 4])
    fast, slow = metropolis(weights, DRIFT), metropolis(weights, DRIFT, lambda r: r / (1 + r))
    other = metropolis(weights, np.full((6, 6), 1 / 6))
    for chain in (fast, slow, mixture([fast, other], [1, 3]), product([fast, other])):
        np.testing.assert_allclose(chain.stationary, weights / weights.sum(), rtol=1e-10)
    assert mixture([fast, other]).is_reversible
    assert not product([fast, other]).is_reversible


def test_simulation_and_error_analysis_meet_the_exact_theory():
    run = jaxmc.sample(jaxmc.mcmc.FiniteChain(DRIFT), chains=8, steps=20_000, seed=1)
    assert_agrees(run.estimate("position"), 2.5, within=0.01)
    assert_agrees(jaxmc.stats.tau_int(run.trace["position"]), DRIFT.tau_int(range(6)), within=0.1)
    found = jaxmc.stats.autocorrelation(run.trace["position"], 20)
    np.testing.assert_allclose(found, DRIFT.autocorrelation(range(6), 20), atol=0.02)
