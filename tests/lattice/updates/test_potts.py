"""`PottsHeatBath`. `tests/models/test_every_update.py` holds it to the contract."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import jaxmc
from jaxmc.lattice import Graph, Lattice, PottsHeatBath
from jaxmc.lattice.updates import auto, potts
from jaxmc.models import Ising, Potts
from tests.helpers import assert_sure_of
from tests.models import hamiltonians as plain

CELLS = 2**13


@pytest.mark.parametrize(
    ("states", "strengths"),
    [(2, [1, 1, 1, 1]), (3, [0.7, -1.2, 2, 0.1]), (6, [1.3] * 4), (3, [-200, 300, -200, -200])],
)
def test_each_state_gets_its_share_of_the_uniform_numbers(states, strengths):
    """For every set of neighbours, in which -1 holds no state."""
    sets = np.array(list(itertools.product([-1, 0, states // 2, states - 1], repeat=4)))
    u = (np.arange(CELLS, dtype="f4") + 0.5) / CELLS

    def draw(around):
        return potts._drawn(states, [jnp.full(CELLS, x) for x in around], strengths, jnp.asarray(u))

    drawn = np.asarray(jax.jit(jax.vmap(draw))(sets))
    found = (drawn[..., None] == np.arange(states)).mean(1)
    exact = softmax((sets[:, None] == np.arange(states)[:, None]) @ np.array(strengths), 1)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1.01 / CELLS)


def test_it_samples_a_ladder_and_auto_takes_it():
    grid, betas = Lattice((2, 4), periodic=False), [0.5, 1.4]
    model = Potts(grid, beta=betas, states=5)
    (kernel,) = auto.sweeps(model)
    assert type(kernel) is PottsHeatBath
    energies = plain.potts_energies(grid, plain.configurations(grid, range(5)))
    exact = [plain.boltzmann(energies, beta) @ energies / grid.size for beta in betas]
    run = jaxmc.sample(kernel, chains=64, steps=2000, seed=1)
    assert_sure_of(run.estimate("energy"), exact, within=2e-3)


class Doubled(Potts):
    def energy(self, position):
        return 2 * super().energy(position)

    def local_energy(self, values, environment):
        return 2 * super().local_energy(values, environment)


@pytest.mark.parametrize(
    "model",
    [Ising((4, 4), beta=1), Potts(Graph([(0, 1), (1, 2)]), beta=1), Doubled((4, 4), beta=1)],
)
def test_other_models_are_refused(model):
    with pytest.raises(ValueError, match="use HeatBath"):
        PottsHeatBath(model)
