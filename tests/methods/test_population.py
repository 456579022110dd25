import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import PopulationAnnealing, lattice, mcmc, models
from jaxmc.methods.population.kernel import resampled
from jaxmc.rng import Xoshiro
from tests.helpers import assert_sure_of
from tests.methods import spectra

thorough = pytest.mark.thorough
BETAS = [0.42, 0.25]


def annealed(update, population, chains=32, steps=1, init=None, **options):
    kernel = PopulationAnnealing(update, population, **options)
    return jaxmc.sample(kernel, chains=chains, steps=steps, init=init, seed=Xoshiro(1))


@pytest.mark.thorough
@pytest.mark.in_ci
def test_small_populations_that_are_far_from_equilibrium_are_weighted_into_exact_results():
    update = lattice.Metropolis(models.Ising((4, 4), beta=BETAS))
    run = annealed(update, 8, steps=3000, sweeps=1)
    exact = spectra.thermodynamics(spectra.ising(), BETAS, 16)
    for name in exact:
        found = run.estimate(name)
        assert np.all(abs(found.value - exact[name]) < 4 * found.error), name
        assert all(status.startswith("too few families") for status in found.status)
    plain = jaxmc.stats.estimate(run.trace["energy"][..., 0])
    assert abs(plain.value - exact["energy"][0]) > 8 * plain.error
    assert run.positions.shape == (32, 8, 4, 4)


def test_each_replica_has_its_expected_number_of_children():
    weights = jnp.array([0.0, 2.5, 0.2, 1.3, 1.0, 0.0])
    parents = jax.vmap(resampled, (None, 0))(weights, (jnp.arange(1000) + 0.5) / 1000)
    children, expected = (np.array(parents)[..., None] == np.arange(6)).sum(1), weights * 6 / 5
    np.testing.assert_allclose(children.mean(0), expected, atol=2e-3)
    assert (abs(children - np.array(expected)) < 1).all()


@thorough
def test_a_frustrated_magnet_keeps_its_entropy():
    grid = lattice.Lattice.triangular((3, 6))
    update = lattice.Metropolis(models.Ising(grid, beta=4.0, coupling=-1))
    run = annealed(update, 512, observe=lambda spins: {"first": spins[0, 0] * spins[0, 1]})
    exact = spectra.thermodynamics(spectra.ising(grid, coupling=-1), 4.0, 18)
    assert_sure_of(run.estimate("entropy"), exact["entropy"], within=0.002)
    assert_sure_of(run.estimate("free_energy"), -exact["log_partition"] / 4, within=0.001)
    assert abs(run.estimate("first").value) < 0.9


@thorough
def test_a_target_of_ones_own():
    run = annealed(mcmc.RandomWalk(spectra.double_well, 0.4, beta=[1.0, 25.0]), 512, init=-1.0)
    mean, log_partition = spectra.of_the_double_well([1.0, 25.0])
    assert_sure_of(run.estimate("position"), mean, within=0.02)
    assert_sure_of(run.estimate("log_partition")[1], log_partition[1], within=0.01)
    early = annealed(run.kernel.kernel, 512, init=-8.0, warmup=60)
    assert early.estimate("position").status[0].startswith("start not forgotten")


@thorough
def test_a_glass_chain_has_the_free_energy_of_its_bonds():
    model = models.SpinGlass(lattice.Lattice((12,), periodic=False), beta=1.5, disorder="normal")
    run = annealed(lattice.Metropolis(model), 256, chains=256)
    couplings, weights = np.polynomial.hermite_e.hermegauss(80)
    bond = np.average(np.log(np.cosh(1.5 * couplings)), weights=weights)
    assert_sure_of(run.estimate("log_partition"), np.log(2) + bond * 11 / 12, within=0.02)


@thorough
def test_a_population_that_supercools_through_a_first_order_transition_says_so():
    update = lattice.Metropolis(models.Potts((12, 12), beta=[1.0, 1.75], states=20))
    hot, cold = annealed(update, 64, sweeps=2, overlap=0.95).estimate("energy").status
    assert (hot, cold.split(":")[0]) == ("ok", "missed phase")


UPDATE = lattice.Metropolis(models.Ising((4, 4), beta=BETAS))
REFUSALS = {
    "population must be": lambda: PopulationAnnealing(UPDATE, 1),
    "overlap must be": lambda: PopulationAnnealing(UPDATE, overlap=1),
    "first_beta must be": lambda: PopulationAnnealing(UPDATE, first_beta=0.3),
    "give warmup to": lambda: jaxmc.sample(
        PopulationAnnealing(UPDATE, 2), chains=2, steps=1, seed=1, warmup=5
    ),
    "leave out bins": lambda: jaxmc.sample(
        PopulationAnnealing(UPDATE, 2), chains=2, steps=1, seed=1, bins=2
    ),
    "observe returns 'families'": lambda: jaxmc.sample(
        PopulationAnnealing(UPDATE, 2), chains=2, steps=1, seed=1, observe=lambda x: {"families": x}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
