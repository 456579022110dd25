"""Reweighting runs of unequal length, in several parameters."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from jaxmc.stats import Reweighter
from jaxmc.stats.weights import mixture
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


STEEP_BETAS = np.array([0, 0.01, 0.1, 1])


def in_a_ball(potential):
    """Exact draws of the energy at each beta, and the exact `ln Z` and mean energy above 0."""
    r, rng = np.linspace(1e-3, 2, 200_001), np.random.default_rng(1)
    weights = [r**2 * (np.exp(-beta * potential(r)) if beta else 1) for beta in STEEP_BETAS]
    draws = [potential(np.interp(rng.random(3000), w.cumsum() / w.sum(), r)) for w in weights]
    draws[0][0] = potential(r[:1])[0]  # the steepest comes first
    logs = [np.log(w.sum() / weights[0].sum()) for w in weights[1:]]
    return draws, logs, [np.average(np.minimum(potential(r), 1e99), weights=w) for w in weights[1:]]


@pytest.mark.parametrize(
    "place", [np.asarray, pytest.param(jnp.asarray, marks=pytest.mark.thorough)]
)
@pytest.mark.parametrize(
    "potential",
    [
        lambda r: r**-12,
        lambda r: np.where(r < 1.7, 1000, r),
        lambda r: np.where(r < 1.7, np.inf, r),
    ],
    ids=["steep", "a high wall", "a hard wall"],
)
def test_a_few_huge_energies_do_no_harm(potential, place):
    draws, logs, means = in_a_ball(potential)
    draws = list(map(place, draws))
    reweighter = Reweighter(draws, beta=STEEP_BETAS)
    assert_sure_of(reweighter.log_partition(STEEP_BETAS[1:]), logs, within=0.03)
    assert_sure_of(reweighter.mean(draws, beta=1), means[-1], within=0.002)


def test_a_solver_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(mixture, "_MOST_ITERATIONS", 0)
    found = Reweighter(normal_runs()[1], parameters=ROWS).log_partition(parameters=TARGETS[0])
    assert found.status.startswith("not converged")


def test_an_empty_run_is_named():
    with pytest.raises(ValueError, match=r"energy\[1\] is empty"):
        Reweighter([np.ones(5), []], beta=[1, 2])
