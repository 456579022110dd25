import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import jaxmc
from jaxmc import Multicanonical, lattice, mcmc, models
from jaxmc.rng import Xoshiro
from tests.helpers import assert_agrees, assert_sure_of
from tests.methods import spectra

thorough = pytest.mark.thorough
BETAS = [0.2, 0.44, 0.8]
UPDATE = lattice.Metropolis(models.Ising((4, 4), beta=BETAS))


@pytest.fixture(scope="module")
def run():
    kernel = Multicanonical(UPDATE, span=(0, 0.85))
    return jaxmc.sample(kernel, chains=64, steps=4000, seed=Xoshiro(1))


def test_one_run_gives_the_thermodynamics_at_every_beta(run):
    for name, exact in spectra.thermodynamics(spectra.ising(), BETAS, 16).items():
        assert_sure_of(run.estimate(name), exact, within=0.01)


def test_the_density_of_states_counts_them(run):
    levels, counts = np.unique(spectra.ising(), return_counts=True)
    energies, logs = jaxmc.density_of_states(run)
    np.testing.assert_allclose(energies[:10], levels[:10], atol=1e-4)
    assert_sure_of(logs[:10], np.log(counts[:10]), within=0.1)
    weights = np.log(counts) - 0.44 * levels
    histogram = jaxmc.density_of_states(run, beta=0.44).log_density
    assert_agrees(histogram[:10], (weights - logsumexp(weights))[:10], within=0.1)


def test_the_energies_of_the_span_are_visited_about_alike(run):
    """At any one beta, some of these levels are a thousand times rarer than others."""
    energies = np.asarray(run.trace["total_energy"])
    visits = [np.mean(energies == level) for level in range(-24, 1, 4)]
    assert max(visits) < 2 * min(visits)


def test_its_proposal_is_the_step_that_obeys_detailed_balance(monkeypatch):
    """The bias of a one-way sweep is too small for a run of this size to show."""
    there_and_back, calls = lattice.Metropolis.reversible_step, []
    monkeypatch.setattr(
        lattice.Metropolis,
        "reversible_step",
        lambda *given: calls.append(1) or there_and_back(*given),
    )
    kernel = Multicanonical(UPDATE)
    state, rng = kernel.init(Xoshiro(1))
    jax.eval_shape(lambda: kernel.step(rng, state))
    assert calls == [1]


def test_a_run_that_seldom_crossed_its_range_says_so(run):
    trace = {**run.trace, "round_trips": run.trace["round_trips"] // 10**6}
    stuck = dataclasses.replace(run, trace=trace)
    assert all(s.startswith("too few round trips") for s in stuck.estimate("energy").status)
    assert not jaxmc.density_of_states(stuck).log_density.reliable.any()


@thorough
@pytest.mark.parametrize(
    "update",
    [
        lattice.SwendsenWang,
        lambda model: mcmc.Cycle([lattice.HeatBath(model), mcmc.Repeat(lattice.Wolff(model), 2)]),
    ],
    ids=["clusters", "a cycle, in three colours"],
)
def test_other_updates_serve_as_its_moves(update):
    kernel = Multicanonical(update(models.Potts((3, 3), beta=[0.8, 1.6], states=4)))
    run = jaxmc.sample(kernel, chains=64, steps=5000, seed=Xoshiro(1))
    exact = spectra.thermodynamics(spectra.potts((3, 3), 4), [0.8, 1.6], 9)
    assert_sure_of(run.estimate("energy"), exact["energy"], within=0.004)
    assert_sure_of(run.estimate("log_partition")[1], np.diff(exact["log_partition"]), within=0.003)
    assert "entropy" not in run.names


class OwnWalk(mcmc.RandomWalk):
    def step(self, rng, state):
        return super().step(rng, state)


@thorough
@pytest.mark.parametrize("walk", [mcmc.RandomWalk, OwnWalk])
def test_a_target_of_ones_own_crosses_its_barrier(walk, recwarn):
    kernel = Multicanonical(walk(spectra.double_well, 0.3, beta=[1.0, 25.0]))
    run = jaxmc.sample(kernel, init=-1.0, chains=64, steps=20_000, seed=1)
    mean, log_partition = spectra.of_the_double_well([1.0, 25.0])
    assert_sure_of(run.estimate("position"), mean, within=0.03)
    assert_sure_of(run.estimate("log_partition")[1], log_partition[1], within=0.03)
    assert any("detailed balance" in str(one.message) for one in recwarn) == (walk is OwnWalk)


def sampling(kernel, **options):
    return lambda: jaxmc.sample(Multicanonical(kernel), chains=4, steps=4, seed=1, **options)


ISING = models.Ising((4, 4), beta=0.4)
REFUSALS = {
    "smaller first": lambda: Multicanonical(UPDATE, span=(1, 0)),
    "within the span": lambda: Multicanonical(UPDATE, span=(0.3, 1)),
    "without replicas": lambda: Multicanonical(lattice.Replicas(UPDATE)),
    "an ergodic update": lambda: Multicanonical(lattice.Overrelaxation(models.ON((4, 4), beta=1))),
    "a kernel with a beta": lambda: Multicanonical(ISING),
    "cannot be split": sampling(UPDATE, split=2, devices=2),
    "one Hamiltonian": sampling(lattice.Metropolis(models.SpinGlass((4, 4), beta=1))),
    "a run of jaxmc.Multicanonical": lambda: jaxmc.density_of_states(jnp.zeros(3)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()
