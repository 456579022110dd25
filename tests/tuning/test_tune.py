import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import erf

import jaxmc
from jaxmc import mcmc
from jaxmc.tuning import JumpDistance, TargetAcceptance, mean_acceptance


def normal(x):
    return -jnp.sum(x**2) / 2


def box(x):
    return jnp.where(abs(x) < 1, 0.0, -jnp.inf).sum()


def exact_acceptance(w):
    return 1 - erf(w / 8**0.5) + 4 * (1 - np.exp(-(w**2) / 8)) / (w * (2 * np.pi) ** 0.5)


def tuned_size(kernel, **options):
    return np.asarray(jaxmc.tune(kernel, **{"init": 0.0, "seed": 1, **options}).kernel.step_size)


@pytest.mark.parametrize(
    ("objective", "best"), [(TargetAcceptance(0.5), 2.9408), (JumpDistance(), 3.7003)]
)
def test_the_known_optima_are_found_from_anywhere(objective, best):
    for start in (1e-3, 0.1, 10, 1e3):
        walk = mcmc.RandomWalk(normal, start, "uniform")
        assert tuned_size(walk, objective=objective) == pytest.approx(best, rel=0.03)


def test_a_users_optimizer_and_objective():
    def reward(move):
        return 1e-6 * move.probability * (move.proposed - move.current) ** 2

    walk = mcmc.RandomWalk(normal, 0.1, "uniform")
    assert tuned_size(walk, objective=reward, optimizer=optax.adam(0.1)) == pytest.approx(
        3.7, rel=0.03
    )


def test_the_gradient_is_that_of_the_closed_form():
    draws = np.random.default_rng(0).normal(size=400_000)

    @jax.jit
    @jax.grad
    def slope(width):
        return mean_acceptance(mcmc.RandomWalk(normal, width, "uniform"), draws, seed=1)[0]

    for width in (0.5, 3.0, 8.0):
        exact = (exact_acceptance(width + 1e-4) - exact_acceptance(width - 1e-4)) / 2e-4
        assert slope(width) == pytest.approx(exact, rel=0.01)


def test_hard_walls():
    # In a box of width 2, a half-width w ≥ 2 has the acceptance 1 / w. Below 2 the mean squared
    # jump is w² / 3 - w³ / 8, which is greatest at 16 / 9.
    for start in (1e-3, 1e3):
        walk = mcmc.RandomWalk(box, start, "uniform")
        assert tuned_size(walk, objective=TargetAcceptance(0.25)) == pytest.approx(4, rel=0.03)
        assert tuned_size(walk, objective=JumpDistance()) == pytest.approx(16 / 9, rel=0.03)


def test_walls_in_one_coordinate_do_not_starve_the_other():
    walk = mcmc.RandomWalk(lambda x: box(x[0]) + normal(x[1] / 10), np.ones(2))
    narrow, wide = tuned_size(walk, init=np.zeros(2))
    assert 0.6 < narrow < 1.1
    assert 13 < wide < 22


@pytest.mark.thorough
def test_integer_steps():
    kernel = mcmc.MetropolisHastings(lambda n: normal(n / 100), mcmc.IntegerWalk())
    assert tuned_size(kernel, init=0, objective=JumpDistance()) == pytest.approx(370, rel=0.04)
    assert tuned_size(kernel, init=0, objective=TargetAcceptance(0.5)) == pytest.approx(
        294, rel=0.03
    )


@pytest.mark.thorough
@pytest.mark.optimised
def test_a_diagonal_and_a_matrix_learn_the_targets_shape():
    scales = np.geomspace(0.1, 10, 50)
    found = tuned_size(
        mcmc.RandomWalk(lambda x: normal(x / scales), np.ones(50)), init=np.zeros(50)
    )
    np.testing.assert_allclose(found / scales, 2.38 / 50**0.5, rtol=0.25)

    covariance = np.array([[1, 9.5, 0], [9.5, 100, 1], [0, 1, 1.0]])
    precision = np.linalg.inv(covariance)
    found = tuned_size(
        mcmc.RandomWalk(lambda x: -x @ precision @ x / 2, np.eye(3)), init=np.zeros(3)
    )
    np.testing.assert_allclose(
        np.linalg.eigvals(precision @ found @ found.T), 2.38**2 / 3, rtol=0.2
    )


@pytest.mark.thorough
@pytest.mark.optimised
def test_parts_and_betas_are_tuned_apart_and_the_result_runs(tmp_path):
    betas = np.array([1, 100.0])
    parts = [
        mcmc.Gibbs([lambda rng, x: (-x, rng)]),
        mcmc.Coordinatewise(normal, mcmc.Walk(1.0, "uniform"), beta=betas),
        mcmc.MALA(normal, beta=betas),
    ]
    wishes = [TargetAcceptance(0.5), TargetAcceptance(0.7)]
    tuned = jaxmc.tune(mcmc.Cycle(parts), init=0.0, objective=wishes, seed=1)
    np.testing.assert_allclose(tuned.kernel.parts[1].step_size, 2.9408 / betas**0.5, rtol=0.03)
    run = jaxmc.sample(
        tuned.kernel, init_each=tuned.positions, chains=512, steps=200, warmup=0, seed=1
    )
    np.testing.assert_allclose(run.acceptance, [[1, 0.5, 0.7]] * 2, atol=0.015)
    assert tuned.history.acceptance.shape == (1000, 2, 2)
    assert len(jaxmc.plot.tuning(tuned).axes[0].lines) == 4


def test_what_cannot_be_tuned_is_said():
    with pytest.raises(ValueError, match="no step size"):
        jaxmc.tune(mcmc.FiniteChain([[1.0]]), seed=1)
    with pytest.warns(RuntimeWarning, match="out of reach"):
        kernel = mcmc.MetropolisHastings(lambda n: normal(1.0 * n), mcmc.IntegerWalk())
        jaxmc.tune(kernel, init=0, objective=TargetAcceptance(0.95), seed=1, iterations=60)


@pytest.mark.thorough
def test_devices_pool_their_chains():
    walk = mcmc.RandomWalk(normal, 0.1, "uniform", beta=[1.0, 4.0])
    options = {"init": 0.0, "seed": 1, "chains": 8, "iterations": 6}
    options["objective"] = lambda move: move.probability * (move.proposed - move.current) ** 2
    one, two, three = (jaxmc.tune(walk, devices=n, **options) for n in (1, 2, 3))
    for found, expected in zip(jax.tree.leaves(two[1:]), jax.tree.leaves(one[1:]), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
    run = jaxmc.sample(three.kernel, init_each=three.positions, chains=8, steps=2, seed=1)
    assert run.trace["position"].shape == (8, 2, 2)
