"""Spins on a graph, with chains first and last."""

import itertools

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Graph, HeatBath, Lattice, Metropolis
from jaxmc.lattice.storage.weighted import WeightedSpins
from jaxmc.mcmc import Info, Mixture
from jaxmc.models import Ising
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import assert_agrees
from tests.models import hamiltonians as plain

COMPLETE = Graph(list(itertools.combinations(range(11), 2)))
WHOLE = np.random.default_rng(1).integers(-3, 4, 55)
thorough = pytest.mark.thorough


@pytest.mark.parametrize(
    ("update", "scale", "rng"),
    [
        (Metropolis, 1, Xoshiro),
        pytest.param(HeatBath, 0.3, Philox, marks=thorough),
        pytest.param(Metropolis, 9000, Philox, marks=thorough),  # whose sums overflow 16 bits
    ],
)
def test_a_dense_graph_matches_enumeration_in_any_block(update, scale, rng):
    states, betas = plain.configurations(COMPLETE, (-1, 1)), np.array([0.1, 0.25]) / scale
    energies = plain.ising_energies(COMPLETE, states, scale * WHOLE, scale * 0.4)
    kernel = update(Ising(COMPLETE, beta=betas, coupling=scale * WHOLE, field=scale * 0.4))
    assert isinstance(kernel._storage, WeightedSpins)
    many, few = (
        jaxmc.sample(kernel, chains=chains, steps=2000, warmup=50, seed=rng(1), check_start=False)
        for chains in (128, 2)
    )
    exact = np.array([plain.boltzmann(energies, beta) @ energies / 11 for beta in betas])
    assert_agrees(many.estimate("energy"), exact, within=0.005 * scale)
    np.testing.assert_array_equal(many.trace["magnetization"][:2], few.trace["magnetization"])


class Sometimes(Metropolis):
    def step(self, rng, state):
        u, rng = rng.uniform()
        return jax.lax.cond(u < 0.5, super().step, lambda r, s: (s, Info.of(0), r), rng, state)


@thorough
@pytest.mark.parametrize("grid", [Lattice((4, 4)), COMPLETE])
@pytest.mark.parametrize("build", [Sometimes, lambda m: Mixture([HeatBath(m), Metropolis(m)])])
def test_many_small_chains_may_each_take_their_own_branch(grid, build):
    energies = plain.ising_energies(grid, plain.configurations(grid, (-1, 1)))
    run = jaxmc.sample(build(Ising(grid, beta=0.1)), chains=256, steps=1000, seed=Xoshiro(1))
    exact = plain.boltzmann(energies, 0.1) @ energies / grid.size
    assert_agrees(run.estimate("energy"), exact, within=0.01)
