"""Reweighting runs of unequal length, in several parameters."""

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from jaxmc.stats import Reweighter
from tests.helpers import ar1, assert_sure_of

ROWS = np.array([[1.0, 0.0], [1.0, 1.0], [2.0, 0.5], [0.6, 2.0]])
TARGETS = np.array([[1.5, 1.0], [0.8, 0.3]])
SHAPES = [(3000,), (2, 5000), (700,), (4000,)]


def normal_runs(seed=0, memory=0):
    """Of the weight `exp(-a x² / 2 + b x)`: the positions, and the two terms."""
    xs = [
        b / a + ar1(memory, shape, (seed, k)) / a**0.5
        for k, ((a, b), shape) in enumerate(zip(ROWS, SHAPES, strict=True))
    ]
    return xs, [np.stack([x**2 / 2, -x], -1) for x in xs]


def log_partition(rows):
    return rows[:, 1] ** 2 / (2 * rows[:, 0]) - np.log(rows[:, 0]) / 2


def test_it_solves_the_equations_of_mbar_and_finds_the_exact_answers():
    xs, terms = normal_runs()
    reweighter = Reweighter(terms, parameters=ROWS)
    means, logs = (
        reweighter.mean(xs, parameters=TARGETS),
        reweighter.log_partition(parameters=TARGETS),
    )
    assert_sure_of(means, TARGETS[:, 1] / TARGETS[:, 0], within=0.02)
    assert_sure_of(logs, log_partition(TARGETS), within=0.02)

    x, free = np.concatenate([one.ravel() for one in xs]), np.zeros(len(ROWS))
    pooled, sizes = np.stack([x**2 / 2, -x]), np.array([[one.size] for one in xs])
    for _ in range(200):
        mixture = logsumexp(free[:, None] - ROWS @ pooled, 0, sizes)
        free = -logsumexp(-ROWS @ pooled - mixture, 1)
    weights = -TARGETS @ pooled - mixture
    np.testing.assert_allclose(means.value, softmax(weights, 1) @ x, atol=1e-7)
    np.testing.assert_allclose(logs.value, logsumexp(weights, 1) + free[0], atol=1e-7)


@pytest.mark.thorough
def test_its_errors_are_the_scatter_of_autocorrelated_runs():
    pulls = []
    for seed in range(100):
        xs, terms = normal_runs(seed, 0.7)
        reweighter = Reweighter(terms, parameters=ROWS)
        mean, log = (
            reweighter.mean(xs, parameters=TARGETS),
            reweighter.log_partition(parameters=TARGETS),
        )
        pulls.append((mean.value - TARGETS[:, 1] / TARGETS[:, 0]) / mean.error)
        pulls.append((log.value - log_partition(TARGETS)) / log.error)
    spreads = np.sqrt(np.mean(np.reshape(pulls, (100, 4)) ** 2, 0))
    np.testing.assert_allclose(spreads, 1, atol=0.25)


def test_the_error_between_two_runs_that_hardly_overlap_is_bennetts():
    """Here nearly all of it comes through the free energies, on which every weight depends."""
    sizes, rng = (20_000, 30_000), np.random.default_rng(1)
    xs = [rng.normal(mean, 1, size) for mean, size in zip((0, 4), sizes, strict=True)]
    found = Reweighter([-x for x in xs], beta=[0, 4]).log_partition(4)
    assert_sure_of(found, 8, within=0.05)
    share = expit(4 * np.concatenate(xs) - 8 + np.log(sizes[1] / sizes[0]))
    variance = 1 / (share * (1 - share)).sum() - 1 / sizes[0] - 1 / sizes[1]
    assert found.error == pytest.approx(variance**0.5, rel=0.1)


def test_a_list_of_unequal_runs_in_beta():
    rng, betas = np.random.default_rng(1), [1.0, 1.5, 2.2]
    energies = [rng.gamma(8, 1 / beta, n) for beta, n in zip(betas, (900, 4000, 2000), strict=True)]
    reweighter = Reweighter(energies, beta=betas)
    assert_sure_of(reweighter.mean(energies, beta=1.25), 8 / 1.25, within=0.05)
    assert_sure_of(reweighter.log_partition(2.0), -8 * np.log(2), within=0.05)
    assert reweighter.mean(energies, beta=0.1).status.startswith("not covered")


REFUSALS = {
    "either beta or parameters": lambda xs, terms: Reweighter(terms),
    "for each of 3": lambda xs, terms: Reweighter(terms, parameters=ROWS[:3]),
    "2 terms, for 1": lambda xs, terms: Reweighter(terms, parameters=ROWS[:, :1]),
    "as parameters": lambda xs, terms: Reweighter(terms, parameters=ROWS).mean(xs, beta=1.0),
    "the shape of energy": lambda xs, terms: Reweighter(terms, parameters=ROWS).mean(
        xs[::-1], parameters=TARGETS
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message](*normal_runs())
