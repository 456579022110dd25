"""The charge of gauge fields, the Wilson flow, and the winding update."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxmc
from jaxmc import lattice, mcmc, variates
from jaxmc.models import Gauge
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import assert_agrees, assert_sure_of

thorough = pytest.mark.thorough
PLANE = Gauge((16, 16), beta=8.0, n=1, special=False)


def flux(rows, columns, turns):
    """The angles `(rows, columns, 2)` of a field with that many turns, spread evenly."""
    x, y = np.indices((rows, columns))
    along = [-y / (rows * columns), x * (y == columns - 1) / rows]
    return 2 * np.pi * turns * np.stack(along, -1)


def regauged(links, group):
    shape = links.shape[:-3]
    g = np.asarray(variates.haar(Philox(5), shape, n=links.shape[-1], group=group)[0])
    ahead = np.stack([np.roll(g, -1, mu) for mu in range(len(shape))], -3)
    return g[..., None, :, :] @ links @ ahead.conj().swapaxes(-1, -2)


def test_the_planar_charge_counts_turns_in_any_gauge():
    model = Gauge((6, 4), beta=1.0, n=1, special=False)
    for turns in (-3, 0, 2):
        assert model.charge(regauged(np.exp(1j * flux(6, 4, turns))[..., None, None], "U")) == turns


def test_windings_give_the_exact_susceptibility_where_a_heat_bath_is_frozen():
    options = {"chains": 32, "steps": 500, "seed": Xoshiro(1)}
    run = jaxmc.sample(mcmc.Cycle([lattice.HeatBath(PLANE), lattice.Winding(PLANE)]), **options)
    assert_sure_of(run.estimate("charge_squared"), 0.8700, within=0.025)
    assert_sure_of(run.estimate("plaquette"), 0.9352355, within=1e-4)


@thorough
def test_a_frozen_charge_is_reported():
    run = jaxmc.sample(lattice.HeatBath(PLANE), chains=16, steps=300, warmup=200, seed=1)
    assert run.estimate("charge_squared").status.startswith("frozen")
    assert not run.estimate("plaquette").reliable
    options = {"chains": 16, "steps": 300, "warmup": 200, "seed": 1, "check_start": False}
    apart = jaxmc.sample(lattice.HeatBath(PLANE), init="hot", **options)
    assert apart.estimate("specific_heat").status.startswith("frozen")


@thorough
def test_a_users_own_record_of_that_name_is_kept():
    def density(links):
        return {"charge": links[:3, 0, 0, 0, 0]}

    kernel = lattice.HeatBath(Gauge((4, 4), beta=1.0, n=1, special=False))
    run = jaxmc.sample(kernel, chains=16, steps=200, observe=density, seed=1)
    assert run.estimate("charge").shape == (3,)
    assert run.estimate("charge_squared").status == "ok"


@thorough
def test_the_clover_charge_of_two_crossed_fluxes():
    """Along one generator of SU(2), the charge is `2 m n`, less the sine's bend."""
    shape, (m, n) = (6, 5, 4, 6), (1, -2)
    angles = np.zeros((*shape, 4))
    angles[..., :2], angles[..., 2:] = flux(6, 5, m)[:, :, None, None], flux(4, 6, n)
    links = np.exp(1j * angles[..., None] * [1, -1])[..., None] * np.eye(2)
    exact = 2 * m * n * np.sinc(2 * m / 30) * np.sinc(2 * n / 24)
    model, links = Gauge(shape, beta=1.0, n=2), regauged(links, "SU")
    assert model.charge(links, flow_time=0) == pytest.approx(exact, rel=1e-4)
    assert model.charge(links) == pytest.approx(exact, rel=1e-4)  # they are a fixed point
    density = 2 * (np.sin(2 * np.pi * m / 30) ** 2 + np.sin(2 * np.pi * n / 24) ** 2)
    np.testing.assert_allclose(model.flowed_action(links, [0.5]), 0.25 * density, rtol=1e-4)


@thorough
def test_a_weak_wave_decays_under_the_flow_as_heat_does():
    angles = np.zeros((8, 4, 2))
    angles[..., 1] = 0.01 * np.cos(2 * np.pi * np.arange(8) / 8)[:, None]
    links = np.exp(1j * angles[..., None] * [1, 2, -3])[..., None] * np.eye(3)
    flowed = Gauge((8, 4), beta=1.0, n=3).flow(links, 1.3)
    decay = np.exp(-1.3 * 4 * np.sin(np.pi / 8) ** 2)
    np.testing.assert_allclose(np.angle(flowed[..., 0, 0]), angles * decay, atol=3e-6)


@thorough
def test_the_flow_of_a_rough_field_follows_the_gradient_of_the_action():

    model = Gauge((2, 3), beta=1.0, n=3)
    links = model.start(Philox(1), True)[0]

    @jax.jit
    def velocity(links):
        loops = links @ jax.grad(model.energy)(links).swapaxes(-1, -2)
        turn = 3 * (loops - loops.conj().swapaxes(-1, -2)) / 2
        return (
            turn
            - jnp.trace(turn, axis1=-2, axis2=-1)[..., None, None]
            * jnp.eye(3)[None, None, None]
            / 3
        ) @ links

    def rate(_, flat):
        return np.ravel(velocity(flat.reshape(links.shape)))

    exact = solve_ivp(rate, (0, 0.4), np.ravel(links).astype(complex), rtol=1e-6, atol=1e-7).y
    np.testing.assert_allclose(np.ravel(model.flow(links, 0.4)), exact[:, -1], atol=3e-4)


def test_the_flow_scale_is_where_the_mean_action_reaches_its_level():
    model, times = Gauge((2,) * 4, beta=6.0, n=3), np.arange(1, 9) / 2
    actions = 0.1 * times * np.random.default_rng(1).normal(1, 0.2, (4, 400, 1))
    found = model.flow_scale(actions, times)
    assert_agrees(found, 3.0, within=0.02)
    assert found.error == pytest.approx(3 * 0.2 / 40, rel=0.15)
    assert model.flow_scale(actions[..., :4], times[:4]).status.startswith("not covered")


REFUSALS = {
    "needs U.n. in two": lambda: Gauge((4, 4), beta=1.0, n=2, measure="charge_squared"),
    "Winding needs a U": lambda: lattice.Winding(Gauge((4, 4), beta=1.0, n=2)),
    "must have the shape": lambda: PLANE.charge(np.ones((4, 4, 2, 1, 1))),
    "rising": lambda: PLANE.flowed_action(np.ones((16, 16, 2, 1, 1)), [2, 1]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()
