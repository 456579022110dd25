"""HMC and multigrid, for scalar fields."""

import numpy as np
import pytest
from scipy.special import softmax

import jaxmc
from jaxmc import lattice, models
from jaxmc.lattice import HMC, Multigrid
from jaxmc.rng import Xoshiro
from tests.helpers import assert_same_run, assert_sure_of

thorough = pytest.mark.thorough
UPDATES = {
    "multigrid": ((32, 16), Multigrid),
    "multigrid, down to odd extents": ((6, 10, 2), Multigrid),
    "Fourier": ((8, 5), lambda model: HMC(model, fourier_mass=model.mass)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[thorough] * ("odd" in name)) for name in UPDATES]
)
def test_a_light_free_field_has_no_slow_wave(name):
    shape, update = UPDATES[name]
    model = models.Gaussian(shape, mass=0.02, beta=2.0)
    run = jaxmc.sample(update(model), chains=32, steps=1000, seed=Xoshiro(1))
    exact = model.exact()
    for observable in ("phi2", "energy"):
        found = run.estimate(observable)
        assert_sure_of(found, exact[observable], within=0.02 * exact[observable])
        assert found.tau_int < 1


@thorough
@pytest.mark.parametrize(("fourier_mass", "step"), [(None, 0.55), (1.0, 0.9)])
def test_hmc_samples_a_quartic_ring_with_a_step_that_is_often_refused(fourier_mass, step, tmp_path):
    model = models.Phi4((3,), mass_squared=-1.0, quartic=0.5, beta=1.5)
    axis = np.linspace(-3, 3, 41)
    phi = np.stack(np.meshgrid(axis, axis, axis), -1).reshape(-1, 3)
    energies = ((phi - np.roll(phi, 1, 1)) ** 2 / 2 - phi**2 / 2 + 0.5 * phi**4).sum(1)
    kernel, path = HMC(model, step, 3, fourier_mass=fourier_mass), tmp_path / "run.nc"
    run = jaxmc.sample(kernel, chains=64, steps=6000, seed=Xoshiro(1), out=path)
    assert_sure_of(run.estimate("phi2"), softmax(-1.5 * energies) @ (phi**2).mean(1), within=0.002)
    assert 0.3 < run.acceptance < 0.9
    assert_same_run(jaxmc.load(path), run)


@thorough
def test_hmc_leaves_a_cold_start_of_a_large_lattice():
    model = models.Gaussian((64, 64), mass=1.0)
    run = jaxmc.sample(HMC(model, 0.12), chains=8, steps=1500, warmup=500, seed=Xoshiro(1))
    assert_sure_of(run.estimate("phi2"), model.exact()["phi2"], within=0.001)


OPEN = models.Gaussian(lattice.Lattice((4, 4), periodic=False), mass=1.0)
REFUSALS = {
    "move freely": lambda: HMC(models.ON((4, 4), beta=1.0)),
    "periodic lattice": lambda: HMC(OPEN, fourier_mass=1.0),
    "periodic hypercubic": lambda: Multigrid(OPEN),
    "needs the Gaussian": lambda: Multigrid(models.Phi4((4, 4), mass_squared=1, quartic=1)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()
