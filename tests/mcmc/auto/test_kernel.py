"""The frozen kernel is exact, whatever it has learned."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc import mcmc
from jaxmc.mcmc.auto.trouble import Trouble, gathering
from jaxmc.rng import Philox
from tests.contract import assert_contract
from tests.mcmc.auto.helpers import by_hand, funnel, normal, preconditioner


def funnel_draws(count):
    random = np.random.default_rng(1)
    v = 3 * random.normal(size=count)
    return {"v": v, "x": random.normal(size=(count, 3)) * np.exp(v / 2)[:, None]}


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_a_preconditioner_has_its_transpose_and_its_covariance(rank):
    own = scales, directions, stretches = preconditioner(5, rank)
    factor, transposed = (jax.vmap(f, 1, 1)(jnp.eye(5)) for f in (own.times, own.transposed_times))
    square = np.eye(5) + (directions * (stretches**2 - 1)) @ directions.T
    np.testing.assert_allclose(transposed, factor.T, atol=1e-6)
    np.testing.assert_allclose(factor @ factor.T, np.outer(scales, scales) * square, atol=1e-5)


@pytest.mark.optimised
def test_its_gears_keep_the_neck_of_a_funnel_in_balance():
    kernel, draws = by_hand(mcmc.AutoHMC(funnel), 4, rank=2), funnel_draws(50_000)

    def chain(rng, start):
        state, rng = kernel.init(rng, start)
        return kernel.position(mcmc.run(kernel, rng, state, 30)[0])["v"]

    ends = np.asarray(jax.jit(jax.vmap(chain))(Philox(1).split(50_000), draws))
    for depth in (-6, -3, 0):
        net = (ends < depth).astype(int) - (draws["v"] < depth)
        assert abs(net.sum()) < 4 * np.count_nonzero(net) ** 0.5
        assert np.count_nonzero(net) > 100  # so it does move down there


def test_contract_with_constraints_and_a_beta():
    random = np.random.default_rng(1)
    draws = {"rate": random.gamma(3, size=20_000), "w": random.dirichlet([2, 3, 5], 20_000)}

    def log_density(p):
        return (2 * jnp.log(p["rate"]) - p["rate"] + jnp.log(p["w"]) @ jnp.array([1, 2, 4])) / 2

    kernel = mcmc.AutoHMC(log_density, constraints={"rate": "positive", "w": "simplex"}, beta=2)
    assert_contract(by_hand(kernel, 3, rank=3), draws=draws)


def test_a_step_takes_as_many_gradients_as_leapfrogs():
    calls = []

    def counting(x):
        jax.debug.callback(lambda: calls.append(None))
        return normal(x)

    kernel = by_hand(mcmc.AutoHMC(counting), 2, leapfrogs=5)
    state, rng = kernel.init(Philox(1), np.zeros(2))
    jax.block_until_ready(mcmc.run(kernel, rng, state, 3))
    jax.effects_barrier()
    assert len(calls) == 1 + 3 * kernel.leapfrogs == 16


@pytest.mark.parametrize(
    ("beyond", "counted"),
    [
        (lambda x: -jnp.inf, set()),
        (lambda x: -1e10, set()),
        (lambda x: -1e6 * x**2, {"divergent"}),
        (lambda x: jnp.where(x > 0, jnp.sqrt(x), 0), {"nan_gradient"}),
    ],
    ids=["a wall", "a finite wall", "a cliff", "a root"],
)
def test_only_a_blow_up_is_a_divergence(beyond, counted):
    kernel = by_hand(mcmc.AutoHMC(lambda x: normal(x) + jnp.where(x > 0, 0, beyond(x))), 1)
    state, rng = kernel.init(Philox(1), 1.0)
    _, trace, info, _ = mcmc.run(kernel, rng, state, 200)
    assert {name for name, x in info._faults._asdict().items() if x.any()} == counted
    assert 20 < info.accepted.sum() < 180
    assert trace["position"].min() > -0.01


def test_divergences_are_placed_by_their_side_or_their_distance():
    def placed(*offsets):
        offsets = np.array(offsets, float)
        return gathering(Trouble(np.ones(len(offsets)), offsets, offsets**2), "abc")

    assert placed([-2, 1, 0], [-3, -1, 0], [-2, 0, 1]) == "low a"
    assert placed([0, 4, 3], [1, -4, 3], [0, 4, 3], [-1, -4, 3.5]) == "high c, extreme b"
    assert placed([-2, 1, 0]) == ""
