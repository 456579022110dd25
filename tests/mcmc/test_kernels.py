import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erf

import jaxmc
from jaxmc import markov, mcmc
from tests.helpers import ConstantWords, assert_agrees

SIZE = {"chains": 128, "steps": 1500, "seed": 1}


def normal(x):
    return -jnp.sum(x**2) / 2


def test_the_uniform_walk_has_the_exact_acceptance_and_autocorrelation():
    width = 3.7003
    run = jaxmc.sample(mcmc.RandomWalk(normal, width, "uniform"), init=0, **SIZE)
    exact = (
        1 - erf(width / 8**0.5) + 4 * (1 - np.exp(-(width**2) / 8)) / (width * (2 * np.pi) ** 0.5)
    )
    assert run.acceptance == pytest.approx(exact, abs=0.005)
    assert jaxmc.stats.autocorrelation(run.trace["position"], 1)[1] == pytest.approx(
        0.55984, abs=0.01
    )


@pytest.mark.parametrize(
    ("rule", "acceptance"),
    [
        ("metropolis", lambda r: np.minimum(r, 1)),
        ("glauber", lambda r: r / (1 + r)),
        (mcmc.VanBeijerenSchulman(0.4), lambda r: 0.4 * np.sqrt(r)),
    ],
)
def test_each_rule_gives_its_exact_transition_matrix(rule, acceptance):
    weights = np.array([1.0, 4, 2])
    # States 3 and 4 stand for the walls.
    proposal = (np.roll(np.eye(5), 1, 1) + np.roll(np.eye(5), -1, 1)) / 2
    exact = markov.metropolis(
        [*weights, 1e-300, 1e-300], proposal, lambda r: np.minimum(acceptance(r), 1)
    )

    def log_density(n):
        return jnp.where((n >= 0) & (n < 3), jnp.log(weights)[n], -jnp.inf)

    kernel = mcmc.MetropolisHastings(log_density, mcmc.IntegerWalk(), rule=rule)
    run = jaxmc.sample(kernel, init=1, **SIZE)
    trace = np.asarray(run.trace["position"])
    counts = np.bincount((3 * trace[:, :-1] + trace[:, 1:]).ravel(), minlength=9).reshape(3, 3)
    expected = exact.matrix[:3, :3] * counts.sum(1, keepdims=True)
    assert np.all(abs(counts - expected) <= 4 * np.sqrt(expected))
    assert run.invalid / run.proposed == pytest.approx(3 / 14, abs=0.01)


def test_a_constant_that_is_too_large_is_reported():
    kernel = mcmc.RandomWalk(normal, 2.0, rule=mcmc.VanBeijerenSchulman(0.9))
    with pytest.warns(RuntimeWarning, match="constant or bound is wrong"):
        jaxmc.sample(kernel, init=0.0, **SIZE)


@pytest.mark.parametrize(
    ("x64", "cost", "accepted"),
    [(False, 30, 0), (False, 17, 0), (False, 16, 1), (True, 37, 0), (True, 36, 1)],
)
def test_the_floor_of_the_acceptance_probability(x64, cost, accepted):
    with jax.enable_x64(x64):
        uphill = mcmc.Custom(lambda r, x: (x + 1, r), None)
        kernel = mcmc.MetropolisHastings(lambda x: -cost * x, uphill)
        state, rng = kernel.init(ConstantWords(0), 0.0)
        assert kernel.step(rng, state)[1].accepted == accepted


def test_each_part_of_a_composition_keeps_its_acceptance_at_each_beta():
    def walk(size):
        return mcmc.RandomWalk(normal, size, beta=[1, 4])

    kernel = mcmc.Cycle([mcmc.Mixture([walk(0.5), walk(2)], [1, 3]), mcmc.Repeat(walk(5), 2)])
    run = jaxmc.sample(kernel, init=0.0, observe=lambda x: {"square": x**2}, **SIZE)
    exact = 2 / np.pi * np.arctan(2 / np.outer([1, 2], [0.5, 2, 5]))
    np.testing.assert_allclose(run.acceptance, exact, atol=0.01)
    np.testing.assert_allclose(run.proposed[0] / (128 * 1500), [0.25, 0.75, 2], atol=0.005)
    assert_agrees(run.estimate("square"), [1, 0.25], within=0.01)


def test_a_real_blackjax_algorithm():
    import blackjax

    run = jaxmc.sample(mcmc.BlackJAX(blackjax.mala(normal, 0.8)), init=0.0, **SIZE)
    assert_agrees(jaxmc.stats.estimate(run.trace["position"] ** 2), 1, within=0.01)
    assert 0.5 < run.acceptance < 1


def test_a_step_is_differentiable_in_its_step_size():
    def jump(size):
        kernel = mcmc.RandomWalk(lambda x: 0 * x, size)
        state, rng = kernel.init(jaxmc.rng.Philox(1), 0.0)
        return kernel.position(kernel.step(rng, state)[0])

    with pytest.warns(Warning, match="jaxmc.expectation"):
        assert jax.grad(jump)(2.0) == jump(1.0) != 0


@pytest.mark.parametrize(
    ("build", "init", "message"),
    [
        (lambda: mcmc.RandomWalk(jnp.log), -1.0, "outside the support"),
        (lambda: mcmc.MALA(lambda x: -jnp.sqrt(x)), 0.0, "gradient is not finite"),
        (lambda: mcmc.RandomWalk(normal), None, "give init"),
        (lambda: mcmc.RandomWalk(lambda x: -x), np.zeros(2), "one number"),
        (lambda: mcmc.RandomWalk(normal, 0.0), 0.0, "step_size must be greater than 0"),
        (lambda: mcmc.RandomWalk(normal, np.ones((2, 2))), np.zeros(2), "rank of step_size"),
        (lambda: mcmc.RandomWalk(normal, np.outer([0.3, 7], [1.1, 5])), np.zeros(2), "rank of"),
        (lambda: mcmc.RandomWalk(normal, np.diag([1.0, 0])), np.zeros(2), "rank of"),
        (lambda: mcmc.RandomWalk(normal, np.ones(3)), np.zeros(2), "for 2 coordinates"),
        (lambda: mcmc.RandomWalk(normal, proposal="cauchy"), 0.0, "normal, uniform"),
        (lambda: mcmc.RandomWalk(normal, rule=jax.nn.sigmoid), 0.0, "detailed balance"),
        (lambda: mcmc.RandomWalk(normal, rule=mcmc.VanBeijerenSchulman(2)), 0.0, "at most 1"),
        (lambda: mcmc.MetropolisHastings(normal, mcmc.IntegerWalk()), 0.5, "integers"),
        (lambda: mcmc.Gibbs([lambda rng, x: (x / 2, rng)]), 1, "but the start is int"),
    ],
)
def test_refusals(build, init, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxmc.sample(build(), init=init, **SIZE)


def test_a_matrix_step_may_mix_very_different_units():
    step = np.array([[1e-9, 0], [1e9, 1e9]], np.float32)
    np.testing.assert_array_equal(mcmc.RandomWalk(normal, step).step_size, step)
