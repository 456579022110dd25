"""Scouts from every phase: no `ok` on the wrong side of a first-order transition."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import Hamiltonian, lattice
from jaxmc.lattice import Metropolis
from jaxmc.lattice.updates.scouting import OnLattice
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.scouting import Samples
from jaxmc.terms import Order, Pair, Site, States
from tests.helpers import assert_same_run, assert_sure_of
from tests.models.hamiltonian.cases import blume_capel, clock, exchange, heisenberg

thorough = pytest.mark.thorough
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class BlumeCapel(lattice.Model):
    """As a subclass, whose cold start is full."""

    def energy(self, spins):
        ahead = sum(self.lattice.ahead(spins, offset) for offset in self.lattice.stencil)
        return (2.01 * spins**2 - spins * ahead).sum()

    def local_energy(self, spins, neighbours):
        return 2.01 * spins**2 - spins * neighbours.sum(0)

    def start(self, rng, hot):
        spins, rng = jaxmc.variates.integers(rng, self.lattice.shape, below=3)
        return (spins - 1 if hot else spins**0), rng

    def proposal(self):
        return lattice.Choice([-1, 0, 1])

    def observe(self, spins):
        return {"crystal": (spins**2).mean()}


def density(model, **options):
    options = {"chains": 32, "steps": 1000, "seed": 1} | options
    return jaxmc.sample(Metropolis(model), **options).estimate("crystal")


@pytest.mark.optimised
def test_a_phase_that_hot_and_cold_starts_miss_is_found():
    found = density(blume_capel((16, 16), 1 / 0.3, 2.01), init="up", warmup=500)
    assert found.value > 0.99 and "start" in found.status and not found.reliable


@thorough
@pytest.mark.in_ci
def test_so_it_is_for_a_subclass():
    found = density(BlumeCapel((16, 16), beta=1 / 0.3))
    assert found.value > 0.99 and not found.reliable


@thorough
def test_a_cold_start_is_in_the_lowest_phase():
    assert density(blume_capel((16, 16), 1 / 0.3, 2.01)).value == pytest.approx(0.003, abs=0.001)


@thorough
@pytest.mark.parametrize("chains", [2, 32])
def test_a_higher_energy_is_no_excuse_where_entropy_decides(chains):
    """At T = 0.4 the phases coexist near D = 1.997, so the empty one rules, with more energy."""
    found = density(blume_capel((32, 32), 1 / 0.4, 1.9995), chains=chains, warmup=500)
    assert found.value > 0.9 and not found.reliable


@pytest.mark.parametrize(
    ("energy", "share", "is_excused"), [(0.03, 0.015, False), (0.03, 0, True), (0.2, 0.015, True)]
)
def test_a_scout_is_excused_only_beyond_its_greatest_entropy(energy, share, is_excused):
    """The first costs 43 in `beta H`, but 1.5% of its sites could have an entropy of 90."""

    def samples(energies, distances):
        records = {"energy": np.reshape(energies, (-1, 1, 1, 1)).repeat(8, 1)}
        return Samples(records, {}, np.zeros(len(energies)), np.reshape(distances, (-1, 1, 1, 2)))

    chains, scouts = samples([0.013] * 4, [[0, 1]] * 4), samples([0.013, energy], [0, 1, 1, share])
    scouting = describe(Metropolis(blume_capel((32, 32), 2.5, 2))).scouting()
    found = scouting.outweighed(chains, scouts, np.zeros((4, 1), bool))
    assert found[:, 0].tolist() == [False, is_excused]


@thorough
def test_a_phase_that_no_entropy_can_save_spoils_nothing():
    """The full one lasts, at a cost of 170 in `beta H`. The empty one has a virial series."""
    found = density(blume_capel((16, 16), 1 / 0.3, 2.2), steps=2000)
    single, pair = 2 * np.exp(-2.2 / 0.3), np.cosh(1 / 0.3) - 1
    series = single / (1 + single) + 4 * single**2 * pair + 18 * single**3 * pair**2
    assert_sure_of(found, series, within=2e-5)


@thorough
def test_a_metastable_spin_against_a_field_spoils_nothing():
    model = exchange((16, 16), States([-1, 1]), 0.8, field=Site(lambda s: -s, coupling=0.1))
    run = jaxmc.sample(Metropolis(model), chains=32, steps=2000, seed=1)
    assert run.estimate("energy").reliable and run.estimate("magnetization").value > 0.99


def test_phases_are_the_unlike_uniform_states_the_patterns_and_the_named_ones():
    assert len(clock((4, 4), 1).phases()) == len(heisenberg((4, 4), 1).phases()) == 1
    found = blume_capel((2, 2), 1, phases=[[[1, 0], [0, 1]]]).phases()
    assert np.reshape(found, (-1, 4)).tolist() == [[-1] * 4, [0] * 4, [1, 0, 0, 1]]
    order = Order(lambda s: s, wavevectors=[(np.pi, 0), (0, np.pi)])
    named = {"far": Pair(lambda a, b: a * b, [(1, 1), (1, -1)])}
    stripes = Hamiltonian((4, 4), States([-1, 1]), beta=1, terms=named, order=order)
    assert sorted(float(stripes.energy(x)) for x in stripes.phases()) == [-32] * 4 + [32]


@thorough
def test_a_subclass_may_name_its_phases():
    class Named(jaxmc.models.Ising, lattice.HasPhases):
        def phases(self):
            return [jnp.where(np.arange(16) < 8, 1, -1) * np.ones((16, 1))]

    scouting = describe(Metropolis(Named((16, 16), beta=1))).scouting()
    assert scouting.has_scouts("cold") and scouting.phase_count() == 1
    assert scouting.start_in_phase("cold", jaxmc.rng.Philox(1), 0).sum() == 0


@thorough
def test_a_run_that_was_saved_with_fewer_scouts_goes_on(tmp_path, monkeypatch):
    kernel, options = Metropolis(BlumeCapel((8, 8), beta=3)), {"chains": 8, "seed": 1, "warmup": 0}
    with monkeypatch.context() as patch:
        patch.setattr(OnLattice, "phase_count", lambda self: 0)
        jaxmc.sample(kernel, steps=4, out=tmp_path / "run.nc", **options)
    resumed = jaxmc.resume(tmp_path / "run.nc", kernel, steps=40)
    assert_same_run(resumed, jaxmc.sample(kernel, steps=40, **options))
