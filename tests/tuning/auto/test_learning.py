"""The parts of a round, each on a case whose answer is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc.mcmc import AutoHMC
from jaxmc.mcmc.auto.climb import Climb
from jaxmc.mcmc.auto.kernel import dynamics_of
from jaxmc.rng import Philox
from jaxmc.tuning.auto import fisher
from jaxmc.tuning.auto.readings import Readings
from tests.mcmc.auto.helpers import funnel


def fitted(free, force):
    return fisher.fitted(free, force, fisher.unit(free.shape[1]), is_spread=False)


def square_of(preconditioner):
    scales, directions, stretches = preconditioner
    inner = np.eye(len(scales)) + (directions * (stretches**2 - 1)) @ directions.T
    return np.outer(scales, scales) * inner


def test_a_normal_target_is_found_from_points_far_from_equilibrium():
    random = np.random.default_rng(1)
    factor = np.geomspace(1e-4, 1e4, 6)[:, None] * random.normal(size=(6, 6))
    free = (30 + random.exponential(0.2, (40, 6))) @ factor.T
    found = fitted(free, -free @ np.linalg.inv(factor @ factor.T))
    whitening = np.linalg.inv(factor)
    np.testing.assert_allclose(whitening @ square_of(found) @ whitening.T, np.eye(6), atol=1e-3)
    assert fisher.paying_rank(found) == 6


def test_few_samples_of_independent_coordinates_give_no_direction():
    free = np.random.default_rng(1).logistic(size=(200, 100))
    assert fisher.paying_rank(fitted(free, -np.tanh(free / 2))) == 0


def test_of_many_coordinates_a_wide_and_a_narrow_direction_are_found():
    random = np.random.default_rng(1)
    axes, stretches = np.linalg.qr(random.normal(size=(400, 2)))[0], np.array([10, 0.1])
    white = random.normal(size=(1500, 400))
    free, force = (white + (white @ axes * (s - 1)) @ axes.T for s in (stretches, 1 / stretches))
    found = fitted(free, -force)
    rank = fisher.paying_rank(found)
    widths = np.sqrt(np.diag(axes.T @ square_of(fisher.cut(found, rank)) @ axes))
    np.testing.assert_allclose(widths, stretches, rtol=0.25)
    assert 2 <= rank < 64


def test_only_a_chain_in_a_place_without_weight_is_replaced():
    logs = np.random.default_rng(1).normal(size=(16, 8))
    logs[:4] += np.array([[-15], [-15], [+15], [-1000]])
    brakes = np.ones_like(logs)
    brakes[[0, 2]] = 0.1
    seen = Readings(np.zeros((16, 8, 3)), None, logs, brakes, None)
    replaced = np.flatnonzero(seen.successors(0) != np.arange(16))
    assert replaced.tolist() == [0, 3]  # 1 may be in a wide mode, and 2 is in a narrow one
    assert (seen.successors(-100) == np.arange(16)).all()  # while all still climb


def climbed(log_density, start):
    climb = Climb(dynamics_of(AutoHMC(log_density)))
    return jax.jit(lambda: climb.step(Philox(1), climb.init(Philox(1), start)[0])[0].position)()


@pytest.mark.parametrize(
    "cost", [lambda z: 4 * jnp.log1p(z**2 / 7), jnp.square], ids=["t", "normal"]
)
def test_the_climb_reaches_the_bulk_at_every_scale(cost):
    scales = np.geomspace(1e-4, 1e4, 9).astype("f4")
    top = climbed(lambda x: -cost(x / scales).sum(), jnp.ones(9))
    assert abs(top / scales).max() < 10


@pytest.mark.parametrize("size", [9, 1000])
def test_the_climb_leaves_a_good_start_out_of_the_neck(size):
    start = {"v": jnp.zeros(()), "x": jnp.asarray(np.random.default_rng(1).normal(size=size))}
    assert climbed(funnel, start)["v"] == 0
