import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import mcmc
from jaxmc.tuning import Decorrelation


def test_the_loss_is_the_inefficiency_of_the_worse_of_a_value_and_its_square():
    x, noise = np.random.default_rng(1).normal(size=(2, 200_000))
    objective, ones = Decorrelation(), np.ones_like(x)

    def inefficiency(rho):
        moves = mcmc.Move(x, rho * x + (1 - rho**2) ** 0.5 * noise, 0 * ones, ones)
        return np.exp(objective.loss(jax.vmap(objective.statistic)(moves).mean(0)))

    # A mean of two that leans to the larger lies up to 8% below it.
    assert inefficiency(0) == pytest.approx(1, rel=0.03)
    assert inefficiency(0.8) == pytest.approx(0.92 * 1.8 / 0.2, rel=0.03)
    assert inefficiency(-0.9) == pytest.approx(0.92 * 1.81 / 0.19, rel=0.03)


@pytest.mark.optimised
def test_hmc_is_tuned_to_a_quarter_of_a_period_and_not_to_half():
    scales = np.array([0.1, 1, 10], "f4")
    kernel = mcmc.HMC(lambda x: -jnp.sum((x / scales - 300) ** 2) / 2, 0.05 * scales, 10)
    options = {"init": 300 * scales, "seed": 1, "iterations": 300}
    times = [
        10 * jaxmc.tune(kernel, objective=objective, **options).kernel.step_size / scales
        for objective in (Decorrelation(), None)
    ]
    np.testing.assert_allclose(times[0], np.pi / 2, rtol=0.15)
    np.testing.assert_allclose(times[1], np.pi, rtol=0.15)


@pytest.mark.thorough
def test_it_tunes_the_sites_of_a_lattice():
    kernel = jaxmc.lattice.Metropolis(jaxmc.models.Gaussian((8, 8), mass=2.0), mcmc.Walk(0.01))
    tuned = jaxmc.tune(kernel, objective=Decorrelation(), seed=1)
    assert 0.3 < tuned.history.acceptance[-1, 0] < 0.6


def test_a_matrix_is_refused():
    with pytest.raises(ValueError, match="cannot see the shape of a matrix"):
        jaxmc.tune(mcmc.RandomWalk(jnp.sum, np.eye(2)), objective=Decorrelation(), seed=1)
