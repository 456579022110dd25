import itertools

import numpy as np
import pytest

from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.models import Ising
from jaxmc.models.ising_exact import enumerated, kaufman
from tests.helpers import BETA_C


@pytest.mark.parametrize(
    ("extent", "beta", "energy", "specific_heat"),
    [
        (4, BETA_C, -1.565623788, 0.783266826),
        (16, BETA_C, -1.453064853, 1.498704959),
        (64, BETA_C, -1.423938390, 2.192211393),
        (32, 0.3, -0.704499072, 0.286290216),
        (32, 0.6, -1.909086178, 0.313445358),
    ],
)
def test_kaufman_matches_reference_values(extent, beta, energy, specific_heat):
    assert kaufman(extent, extent, beta) == pytest.approx((energy, specific_heat), abs=2e-9)


@pytest.mark.parametrize("shape", [(3, 5), (2, 6), (7, 1)])
def test_kaufman_matches_enumeration(shape):
    for beta in (0, 1e-5, 9e-4, 2e-3, 0.2, BETA_C, 1.0, 5.0, 30.0):
        exact = enumerated(Lattice(shape), beta, 0)
        expected = exact["energy"], exact["specific_heat"]
        assert kaufman(*shape, beta) == pytest.approx(expected, abs=2e-8), beta


def test_a_long_ring_has_the_energy_of_the_infinite_chain():
    assert Ising((200,), beta=0.5).exact()["energy"] == pytest.approx(-np.tanh(0.5))
    assert Ising((1, 200), beta=0.5).exact()["energy"] == pytest.approx(-1 - np.tanh(0.5))


def test_enumeration_matches_a_sum_over_the_energy_function():
    model = Ising((2, 3), beta=0.5, field=0.25)
    states = np.reshape(list(itertools.product([1, -1], repeat=6)), (-1, 2, 3))
    energies = np.array([model.energy(state) for state in states], float)
    weights = np.exp(-0.5 * energies) / np.exp(-0.5 * energies).sum()
    exact = model.exact()
    assert exact["energy"] == pytest.approx(weights @ energies / 6)
    assert exact["magnetization"] == pytest.approx(weights @ states.mean((1, 2)))


def test_no_exact_value_is_invented():
    assert Ising((8, 8, 8), beta=0.2).exact() == {}
    assert Ising((8, 8), beta=0.2, field=0.1).exact() == {}


@pytest.mark.parametrize("beta", [np.nan, np.inf, -0.1, [], [[0.1]], "hot", None, [0.1, np.nan]])
def test_bad_betas_are_refused(beta):
    with pytest.raises((TypeError, ValueError), match="beta"):
        Ising((4, 4), beta=beta)
