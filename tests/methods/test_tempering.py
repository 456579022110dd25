import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from tests.helpers import assert_agrees

SIZE = {"chains": 128, "steps": 1500, "seed": 1}


@pytest.mark.thorough
def test_tempering_keeps_every_beta_exact_and_crosses_a_barrier():
    model = models.Ising((4, 4), beta=[0.2, 0.45, 1.2], field=0.02)
    run = jaxmc.sample(
        jaxmc.Tempering(lattice.Metropolis(model)),
        init=np.ones((4, 4)),
        chains=128,
        steps=5000,
        seed=1,
    )
    for name in ("energy", "magnetization"):
        assert_agrees(run.estimate(name), model.exact()[name], within=0.01)


def test_swap_rates_and_round_trips():
    # In two dimensions the energy is exponential, and the rate is 2 b / (b + b') for b < b'.
    walk = mcmc.RandomWalk(lambda x: -jnp.sum(x**2) / 2, beta=[1, 3, 3])
    run = jaxmc.sample(jaxmc.Tempering(walk), init=np.zeros(2), **SIZE)
    np.testing.assert_allclose(run.trace["swap_rate"].mean((0, 1)), [0.5, 1], atol=0.005)
    assert_agrees(
        jaxmc.stats.estimate(run.trace["position"][..., 0] ** 2), [1, 1 / 3, 1 / 3], within=0.01
    )

    # With equal betas every swap succeeds: a round trip ends at every step.
    walk = mcmc.RandomWalk(lambda x: -jnp.sum(x**2) / 2, beta=[1, 1, 1])
    run = jaxmc.sample(jaxmc.Tempering(walk), init=np.zeros(2), **SIZE)
    assert np.all(np.diff(run.trace["round_trips"]) == 1)
