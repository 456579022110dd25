"""Annealing, against the product of its sweeps' matrices."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Graph, HeatBath, Metropolis, Replicas
from jaxmc.models import Ising
from jaxmc.rng import Xoshiro
from tests.helpers import assert_agrees
from tests.models import hamiltonians as plain

GRAPH = Graph([(0, 1, 1.0), (1, 2, -0.7), (2, 3, 1.3), (3, 0, 0.4), (0, 2, -1), (3, 4, 1)])
FIELD = [0.3, -0.5, 0, 0.2, 0.6]
SCHEDULE = [0.1, 0.6, 2.0]


def test_the_energy_follows_the_schedule_out_of_equilibrium():
    update = HeatBath(Ising(GRAPH, beta=9, field=FIELD))
    states = plain.configurations(GRAPH, (-1, 1))
    energies = plain.ising_energies(GRAPH, states, GRAPH.weights, np.array(FIELD))
    chances, expected, (sites, real, _) = np.full(32, 1 / 32), [], update._storage.tables
    for beta in SCHEDULE:
        for site in 2 * sites[real].tolist():
            other = (
                (states[:, None] * np.where(np.arange(5) == site, -1, 1) == states).all(2).argmax(1)
            )
            chances = (chances + chances[other]) / (1 + np.exp(beta * (energies - energies[other])))
        expected.append(chances @ energies / 5)
    kernel = jaxmc.Annealing(update, SCHEDULE, sweeps=2, curves=True)
    run = jaxmc.sample(kernel, chains=50_000, steps=1, seed=Xoshiro(1), check_start=False)
    assert_agrees(run.estimate("energy_curve"), np.array(expected), within=0.003)
    assert abs(expected[-1] - plain.boltzmann(energies, 2.0) @ energies / 5) > 0.02


@pytest.mark.parametrize(
    "model", [Ising(GRAPH, beta=1), pytest.param(Ising((4, 4), beta=1), marks=pytest.mark.thorough)]
)
def test_positions_are_the_lowest_ends(model):
    kernel = jaxmc.Annealing(Metropolis(model), [0.1, 0.3])
    run = jaxmc.sample(kernel, chains=64, steps=5, seed=Xoshiro(1), check_start=False)
    ends = np.asarray(run.trace["final_energy"])
    np.testing.assert_allclose(jax.vmap(model.energy)(run.positions), ends.min(1), atol=1e-5)
    assert (ends.min(1) < ends[:, -1]).any()


def test_refusals():
    update = Metropolis(Ising(GRAPH, beta=1))
    cases = {
        "a kernel with a beta": lambda: jaxmc.Annealing(update.model, SCHEDULE),
        "a single beta": lambda: jaxmc.Annealing(Metropolis(Ising(GRAPH, beta=[1, 2])), SCHEDULE),
        "without replicas": lambda: jaxmc.Annealing(Replicas(update), SCHEDULE),
        "beta": lambda: jaxmc.Annealing(update, [1, -1]),
        "sweeps": lambda: jaxmc.Annealing(update, SCHEDULE, sweeps=0),
    }
    for words, build in cases.items():
        with pytest.raises((TypeError, ValueError), match=words):
            build()
