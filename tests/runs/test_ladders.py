import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from tests.helpers import assert_sure_of
from tests.methods import spectra


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_ladder_from_infinite_temperature_gives_absolute_free_energies():
    betas = [0.8, 0.55, 0.35, 0.15, 0]
    kernel = jaxmc.Tempering(lattice.Metropolis(models.Ising((4, 4), beta=betas)))
    run = jaxmc.sample(kernel, chains=32, steps=1000, seed=1)
    exact = spectra.thermodynamics(spectra.ising(), betas, 16)
    for name in ("log_partition", "entropy"):
        assert_sure_of(run.estimate(name)[:4], exact[name][:4], within=0.004)
    assert run.estimate("log_partition").value[4] == pytest.approx(np.log(2), abs=1e-12)


@pytest.mark.thorough
def test_free_energies_beyond_a_gap_in_the_ladder_are_not_covered():
    kernel = jaxmc.Tempering(lattice.Metropolis(models.Ising((16, 16), beta=[0.1, 0.15, 0.7])))
    found = jaxmc.sample(kernel, chains=8, steps=1000, seed=1).estimate("log_partition")
    assert [status.split(":")[0] for status in found.status] == ["constant", "ok", "not covered"]


@pytest.mark.thorough
def test_the_chosen_ladder_swaps_evenly_and_crosses_the_barrier():
    ends = mcmc.RandomWalk(spectra.double_well, 0.3, beta=[25.0, 1.0])
    ladder = jaxmc.choose_ladder(ends, init=-1.0, swap_rate=0.75, seed=1)
    betas = np.asarray(ladder.betas, float)
    assert (betas[0], betas[-1]) == (1, 25)
    run = jaxmc.sample(ladder, init=-1.0, chains=32, steps=12_000, seed=1)
    np.testing.assert_allclose(run.estimate("swap_rate").value, 0.77, atol=0.06)
    mean, log_partition = spectra.of_the_double_well(betas)
    assert_sure_of(run.estimate("position"), mean, within=0.02)
    assert_sure_of(run.estimate("log_partition")[1:], log_partition[1:], within=0.01)


@pytest.mark.parametrize(
    ("beta", "options", "message"),
    [
        (0.4, {}, "two different betas"),
        ([0.4, 0.4], {}, "two different betas"),
        ([0.2, 0.4], {"rungs": 1}, "rungs must be"),
        ([0.2, 0.4], {"swap_rate": 1}, "swap_rate must be"),
    ],
)
def test_refusals(beta, options, message):
    with pytest.raises(ValueError, match=message):
        jaxmc.choose_ladder(lattice.Metropolis(models.Ising((4, 4), beta=beta)), seed=1, **options)
