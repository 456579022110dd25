"""Kawasaki's dynamics. `tests/models/test_every_update.py` holds it to the contract."""

import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import Kawasaki
from jaxmc.models import ON, Ising, Potts
from tests.helpers import assert_agrees
from tests.models import hamiltonians as plain


@pytest.mark.parametrize("given", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_it_samples_one_magnetization_and_says_ok(given):
    model = Ising((4, 4), beta=0.35)
    states = plain.configurations(model.lattice, (-1, 1))
    states = states[states.sum(1) == 4]
    energies = plain.ising_energies(model.lattice, states)
    kernel, start = (
        (Kawasaki(model), states[0].reshape(4, 4)) if given else (Kawasaki(model, 0.25), None)
    )
    run = jaxmc.sample(kernel, chains=64, steps=1000, seed=1, init=start)
    assert (run.trace["magnetization"] == 0.25).all()
    assert_agrees(
        run.estimate("energy"), plain.boltzmann(energies, 0.35) @ energies / 16, within=3e-3
    )
    assert run.estimate("energy").status == "ok"


def test_held_sites_are_neither_dealt_nor_exchanged():
    sites = np.arange(12).reshape(3, 4)
    model = Potts((3, 4), beta=0.5, occupied=sites != 5, fixed=(sites < 2, 2))
    run = jaxmc.sample(
        Kawasaki(model), chains=16, steps=10, warmup=0, seed=1, init="hot", check_start=False
    )
    positions = np.asarray(run.positions).reshape(16, 12)
    assert (positions[:, [0, 1, 5]] == [2, 2, -1]).all()
    assert (np.sort(positions) == [-1, 0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 2]).all()


def test_refusals():
    with pytest.raises(TypeError, match="such as Ising or Potts"):
        Kawasaki(ON((4, 4), beta=1))
    with pytest.raises(ValueError, match="for spins ±1"):
        Kawasaki(Potts((4, 4), beta=1), 0.5)
    with pytest.raises(ValueError, match="at most 1"):
        Kawasaki(Ising((4, 4), beta=1), 2)


@pytest.mark.thorough
@pytest.mark.parametrize("total", [4, 6])
def test_rare_excitations_that_last_long_are_not_excused(total):
    """They hold four fifths of the specific heat, and cold chains all but never make one."""
    model = Ising((4, 4), beta=2)
    states = plain.configurations(model.lattice, (-1, 1))
    energies = plain.ising_energies(model.lattice, states[states.sum(1) == total])
    exact = 2**2 / 16 * np.cov(energies, aweights=np.exp(-2.0 * energies), ddof=0)
    run = jaxmc.sample(Kawasaki(model, total / 16), chains=64, steps=2000, seed=1)
    found = run.estimate("specific_heat")
    assert exact - found.value > 5 * found.error
    assert found.status.startswith("start not forgotten")
