"""Kernels that learn from pilots keep the driver's promises."""

import signal

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models
from jaxmc.rng import Xoshiro
from jaxmc.runs import checkpoints
from tests.helpers import assert_same_run

pytestmark = pytest.mark.thorough
UPDATE = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.5]))
KERNELS = {
    "multicanonical": jaxmc.Multicanonical(UPDATE),
    "population": jaxmc.PopulationAnnealing(UPDATE, 16, sweeps=1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_run_that_is_stopped_while_it_learns_goes_on_alike_on_other_devices(
    name, tmp_path, monkeypatch
):
    path, options = tmp_path / "run.nc", {"chains": 8, "seed": Xoshiro(1)}
    save = checkpoints.Checkpoints.save

    def save_and_be_signalled(self, job):
        save(self, job)
        self.signal = signal.SIGTERM

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.Checkpoints, "save", save_and_be_signalled)
        with pytest.raises(SystemExit):
            jaxmc.sample(KERNELS[name], steps=30, out=path, **options)
    with pytest.raises(ValueError, match="resume"):
        jaxmc.load(path).estimate("energy")
    jaxmc.resume(path)
    resumed = jaxmc.resume(path, steps=100, devices=2)
    assert_same_run(resumed, jaxmc.sample(KERNELS[name], steps=100, **options), rounding=1e-5)
    loaded = jaxmc.load(path).estimate("log_partition")
    np.testing.assert_array_equal(loaded.value, resumed.estimate("log_partition").value)
    with pytest.raises(ValueError, match="need their weights"):
        jaxmc.io.read_table(path)


def test_a_tuned_step_is_kept_with_the_weights(tmp_path):
    model = models.Gaussian((2, 2), mass=1.0, beta=[1.0, 2.0])
    kernel = jaxmc.Multicanonical(lattice.Metropolis(model, jaxmc.mcmc.Walk(0.01)))
    options = {"chains": 32, "seed": Xoshiro(1), "tune": True}
    jaxmc.sample(kernel, steps=50, out=tmp_path / "run.nc", **options)
    run = jaxmc.resume(tmp_path / "run.nc", steps=1000)
    found = run.estimate("phi2")
    assert np.all(abs(found.value - model.exact()["phi2"]) < 4 * found.error)
    assert 0.2 < run.acceptance < 0.7
