import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jaxmc
from jaxmc import derivative, expectation, lattice, mcmc, models
from jaxmc.rng import Philox
from tests.helpers import ar1, assert_sure_of
from tests.models import hamiltonians as plain

thorough = pytest.mark.thorough
GRID = lattice.Lattice((4, 4))
STATES = plain.configurations(GRID, (-1, 1))
BONDS, SPINS = -plain.ising_energies(GRID, STATES), STATES.sum(1)


def weights(beta, field):
    return softmax(beta * (BONDS + field * SPINS))


def exact_energy(at):
    return -weights(*at) @ (BONDS + at[1] * SPINS) / 16


def differences(function, step=1e-3):
    return lambda at: np.array(
        [(function(at + e) - function(at - e)) / (2 * step) for e in step * np.eye(len(at))]
    )


def drawn(beta, field, count):
    """Independent samples, from the list of all states."""
    picks = np.random.default_rng(1).choice(len(STATES), count, p=weights(beta, field))
    return STATES[picks].reshape(-1, 4, 4)


def energy(at, positions):
    return expectation(models.Ising((4, 4), beta=at[0], field=at[1]), "energy", positions)


@pytest.mark.parametrize("field", [0.0, 0.5])
def test_derivatives_in_beta_and_the_field_are_those_of_the_enumeration(field):
    at, positions = np.array([0.3, field]), drawn(0.3, field, 50_000)
    slope, curvature = (derivative(energy, at, positions, order=order) for order in (1, 2))
    assert_sure_of(slope, differences(exact_energy)(at), within=0.05)
    assert_sure_of(curvature, differences(differences(exact_energy))(at), within=1)
    np.testing.assert_allclose(jax.jit(jax.grad(energy))(at, positions), slope.value, atol=1e-3)
    assert field or differences(exact_energy)(at)[0] == pytest.approx(-4.900, abs=1e-3)


@thorough
def test_the_gradient_in_a_models_leaves_is_their_covariance_with_the_observable():
    model = models.Ising((4, 4), beta=0.3, coupling=np.ones(GRID.bond_shape), field=0.5)
    positions = drawn(0.3, 0.5, 20_000)
    slopes = eqx.filter_grad(lambda model: expectation(model, jnp.mean, positions))(model)
    spins = positions.reshape(-1, 16).astype(float)
    first, second = np.moveaxis(GRID.bonds(), -1, 0)
    centred = spins.mean(1) - spins.mean()
    exact = 0.3 * np.tensordot(centred, spins[:, first] * spins[:, second], 1) / len(spins)
    np.testing.assert_allclose(slopes.coupling, exact, atol=1e-5)
    assert slopes.field == pytest.approx(0.3 * 16 * centred.var(), rel=1e-3)


def normal_square(at, samples):
    def log_density(x):
        return -at["k"] * (x - at["centre"]) ** 2 / 2

    return expectation(log_density, lambda x: x**2 + at["centre"], samples)


def test_errors_of_a_log_densitys_derivatives_allow_for_autocorrelation():
    """For `x = 1 + z`, the effect on the slope in the centre is `2 H₂ + H₃` in Hermite's terms."""
    samples, at = 1 + ar1(0.8, (16, 10_000)), {"k": 1.0, "centre": 1.0}
    slopes = derivative(normal_square, at, samples, axes=2)
    assert_sure_of(slopes["k"], -1, within=0.05)
    assert_sure_of(slopes["centre"], 3, within=0.05)
    terms = {1: 4, 2: 4 * 2, 3: 6}
    variance = sum(size * (1 + 0.8**n) / (1 - 0.8**n) for n, size in terms.items())
    assert slopes["centre"].error == pytest.approx(np.sqrt(variance / samples.size), rel=0.15)


def test_a_large_constant_in_the_energy_and_the_observable_costs_no_digits():
    def mean(shift, samples):
        return expectation(lambda x: shift * (x + 1e4) - x**2 / 2, lambda x: x + 1e3, samples)

    samples = ar1(0, 20_000)
    assert jax.grad(mean)(0.0, samples) == pytest.approx(samples.var(), rel=2e-3)


@thorough
def test_disorder_is_not_taken_for_a_thermal_fluctuation():
    def chain(beta):
        return models.SpinGlass(lattice.Lattice((6,), periodic=False), beta=beta, disorder="normal")

    run = jaxmc.sample(
        lattice.HeatBath(chain(0.7)), chains=256, steps=400, thin=2, observe=dict, seed=1
    )
    positions = {name: run.trace[name] for name in run.positions}
    slope = derivative(
        lambda beta, x: expectation(chain(beta), "energy", x), 0.7, positions, axes=2
    )
    couplings = np.asarray(run.positions["couplings"]).reshape(256, -1)[:, :5]
    exact = -((couplings / np.cosh(0.7 * couplings)) ** 2).sum(1).mean() / 6
    assert slope.value == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    "update",
    [
        lambda beta: lattice.Metropolis(models.Ising((4, 4), beta=beta)),
        lambda beta: lattice.HeatBath(models.ON((2, 2), beta=beta)),
        lambda beta: mcmc.RandomWalk(lambda x: -beta * x**2),
    ],
    ids=["Metropolis", "O(3) heat bath", "random walk"],
)
def test_a_gradient_through_a_step_warns_and_names_the_tool(update):
    def after_a_step(beta):
        kernel = update(beta)
        state, rng = kernel.init(Philox(1), "hot" if hasattr(kernel, "model") else 0.5)
        return jnp.sum(kernel.position(kernel.step(rng, state)[0]), dtype=float)

    with pytest.warns(Warning, match="misses how its chance changes.*jaxmc.expectation"):
        jax.eval_shape(jax.grad(after_a_step), 0.3)


def test_a_gradient_of_a_run_names_the_tool():
    def mean(beta):
        kernel = lattice.Metropolis(models.Ising((4, 4), beta=beta))
        return jaxmc.sample(kernel, chains=2, steps=2, seed=1).trace["energy"].mean()

    with pytest.raises(TypeError, match=r"cannot be under jax.grad.*jaxmc.expectation"):
        jax.grad(mean)(0.3)


@pytest.mark.parametrize(
    ("beta", "shape", "message"),
    [
        ([0.3, 0.4], (9, 4, 4), "at one beta"),
        (0.3, (9, 4, 5), "must have the shape"),
        (0.3, (4, 4), "must have the shape"),
        (0.3, (1, 4, 4), "two or more samples"),
    ],
)
def test_refusals(beta, shape, message):
    with pytest.raises(ValueError, match=message):
        expectation(models.Ising((4, 4), beta=beta), "energy", np.ones(shape, np.int8))
