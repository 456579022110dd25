import collections
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import markov, mcmc, variates
from tests.contract import assert_contract

RANDOM = np.random.default_rng(0)
COVARIANCE = np.array([[1.0, 0.6], [0.6, 1.0]])
PAIRS = RANDOM.multivariate_normal([0, 0], COVARIANCE, 20_000)
GAMMAS = RANDOM.gamma(3, size=20_000)
GRID = np.array(list(itertools.product(range(4), repeat=2)))
WEIGHTS = np.array([1.0, 2, 5])


def pair(x):
    return -(x[0] ** 2 - 1.2 * x[0] * x[1] + x[1] ** 2) / 1.28


def gamma(x):
    return 2 * jnp.log(x) - x


def grid(n):
    return jnp.where(((n >= 0) & (n < 4)).all(), 0.3 * n[0] * n[1] - 0.5 * n[0], -jnp.inf)


def conditional(index):
    def redraw(rng, x):
        noise, rng = variates.normal(rng)
        return x.at[index].set(0.6 * x[1 - index] + 0.8 * noise), rng

    return redraw


def wide_normal(rng):
    noise, rng = variates.normal(rng, 2)
    return 1.5 * noise, rng


def rescale(rng, x):
    noise, rng = variates.normal(rng)
    return x * jnp.exp(noise / 2), rng


State = collections.namedtuple("State", "position logdensity")
Flags = collections.namedtuple("Flags", "is_accepted")
Algorithm = collections.namedtuple("Algorithm", "init step")


def foreign_step(key, state):
    first, second = jax.random.split(key)
    y = state.position + jax.random.normal(first, (2,))
    accept = jnp.log(jax.random.uniform(second)) < pair(y) - state.logdensity
    x = jnp.where(accept, y, state.position)
    return State(x, pair(x)), Flags(accept)


ENVELOPE = mcmc.Independent(wide_normal, lambda y: -(y**2).sum() / 4.5)
WALK = mcmc.RandomWalk(pair, 1.0)
ON_PAIRS = {
    "normal walk": WALK,
    "uniform diagonal Barker": mcmc.RandomWalk(pair, [1.0, 2.0], "uniform", rule="barker"),
    "matrix": mcmc.RandomWalk(pair, [[1.0, 0.5], [0.0, 2.0]]),
    "van Beijeren-Schulman": mcmc.RandomWalk(pair, 1.0, rule=mcmc.VanBeijerenSchulman(0.5)),
    "own rule": mcmc.RandomWalk(pair, 1.0, rule=lambda r: jnp.minimum(r, 0) - r**2 / 9),
    "beta": mcmc.RandomWalk(lambda x: pair(x) / 4, 1.0, beta=4),
    "independent": mcmc.MetropolisHastings(pair, ENVELOPE),
    "rejection": mcmc.RejectionWithRepetition(pair, ENVELOPE, 0.0),
    "rejection, bound too low": mcmc.RejectionWithRepetition(pair, ENVELOPE, -1.0),
    "coordinates": mcmc.Coordinatewise(pair, mcmc.Walk([1.0, 2.0]), hits=2),
    "local difference": mcmc.Coordinatewise(
        pair,
        mcmc.Walk(1.0),
        order="fixed",
        difference=lambda x, i, y: -(y - x[i]) * (y + x[i] - 1.2 * x[1 - i]) / 1.28,
    ),
    "Gibbs": mcmc.Gibbs([conditional(0), conditional(1)]),
    "random Gibbs": mcmc.Gibbs([conditional(0), conditional(1)], order="random"),
    "MALA": mcmc.MALA(pair, 0.9),
    "HMC": mcmc.HMC(pair, [[0.6, 0.3], [0.0, 0.7]], 3),
    "cycle": mcmc.Cycle([WALK, mcmc.Gibbs([conditional(0)])]),
    "mixture": mcmc.Mixture([mcmc.Repeat(WALK, 2), mcmc.MALA(pair, 0.9)], [1, 2]),
    "adapter": mcmc.BlackJAX(Algorithm(lambda x: State(x, pair(x)), foreign_step)),
}
CASES = {
    **{name: (kernel, {"draws": PAIRS}) for name, kernel in ON_PAIRS.items()},
    "pytree": (
        mcmc.RandomWalk(lambda p: pair([p["a"], p["b"][0]]), {"a": 1.0, "b": np.array([2.0])}),
        {"draws": {"a": PAIRS[:, 0], "b": PAIRS[:, 1:]}},
    ),
    "asymmetric": (
        mcmc.MetropolisHastings(
            gamma, mcmc.Custom(rescale, lambda y, x: -2 * jnp.log(y / x) ** 2 - jnp.log(y))
        ),
        {"draws": GAMMAS},
    ),
    "measure, and NaN beyond a wall": (
        mcmc.RandomWalk(lambda x: -x, 2.0, log_measure=lambda x: 2 * jnp.log(x)),
        {"draws": GAMMAS},
    ),
    "integers": (
        mcmc.MetropolisHastings(grid, mcmc.IntegerWalk(1.5)),
        {"states": GRID, "log_density": grid},
    ),
    "finite chain": (
        mcmc.FiniteChain(markov.metropolis(WEIGHTS, np.full((3, 3), 1 / 3))),
        {"states": np.arange(3), "log_density": lambda n: jnp.log(WEIGHTS)[n]},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_contract(name):
    kernel, target = CASES[name]
    assert_contract(kernel, **target)


def test_the_check_catches_a_missing_hastings_ratio():
    kernel = mcmc.MetropolisHastings(gamma, mcmc.Custom(rescale, None))
    verdict = mcmc.check_invariance(kernel, draws=GAMMAS, seed=1)
    assert not verdict
    assert str(verdict).startswith("FAILED")

    def upward(rng, n):
        u, rng = rng.uniform(2)
        return n + jnp.array([1, 0]) * jnp.where(u[0] < 0.55, 1, -1), rng

    kernel = mcmc.MetropolisHastings(grid, mcmc.Custom(upward, None))
    assert (
        mcmc.check_invariance(kernel, states=GRID, log_density=grid, seed=1).p_values["enumeration"]
        < 1e-9
    )


class Retrying(mcmc.RandomWalk):
    def step(self, rng, state):
        attempt = super().step
        return jax.lax.while_loop(
            lambda c: c[1].accepted == 0, lambda c: attempt(c[2], c[0]), attempt(rng, state)
        )


@pytest.mark.parametrize("target", [{"draws": PAIRS[:, 0]}, {"init": 0.0, "steps": 50}])
@pytest.mark.optimised
def test_the_check_catches_a_chain_that_retries_until_accepted(target):
    assert mcmc.check_invariance(mcmc.RandomWalk(lambda x: -(x**2) / 2, 3.0), seed=1, **target)
    assert not mcmc.check_invariance(Retrying(lambda x: -(x**2) / 2, 3.0), seed=1, **target)
