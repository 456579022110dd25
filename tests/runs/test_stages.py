"""The stages that prepare a run keep the driver's promises."""

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models
from jaxmc.io.run_files import run_file
from jaxmc.rng import Xoshiro
from jaxmc.runs.stages import blend
from tests.helpers import assert_same_run, assert_sure_of
from tests.methods import spectra
from tests.runs.released import signalled_after

pytestmark = pytest.mark.thorough
UPDATE = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.5]))
KERNELS = {
    "multicanonical": jaxmc.Multicanonical(UPDATE),
    "population": jaxmc.PopulationAnnealing(UPDATE, 16, sweeps=1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_a_run_that_is_stopped_while_it_learns_goes_on_alike_on_other_devices(name, tmp_path):
    path, options = tmp_path / "run.nc", {"chains": 8, "seed": Xoshiro(1)}
    with signalled_after(1), pytest.raises(SystemExit):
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


class Users(models.ON):
    """A class of the user's, which no run file can rebuild."""


@pytest.mark.parametrize("kind", [models.ON, Users])
def test_a_run_goes_on_from_between_any_two_stages(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(blend, "_COMPILING", 0)  # so that there are pilots
    model = kind((4, 4), beta=[0.3, 0.6], components=2)
    kernel, path = jaxmc.Tempering(lattice.Auto(model), rungs=3), tmp_path / "run.nc"
    options = {"chains": 4, "steps": 20, "seed": Xoshiro(1), "warmup": "auto"}
    passed = kernel if kind is Users else None
    with signalled_after(1), pytest.raises(SystemExit):
        jaxmc.sample(kernel, out=path, **options)
    for done in (["blend"], ["blend", "ladder"]):
        assert list(run_file.read_header(path)["choices"]) == done
        with signalled_after(1), pytest.raises(SystemExit):
            jaxmc.resume(path, passed)
    assert list(run_file.read_header(path)["choices"]) == ["blend", "ladder", "warm-up"]
    whole = jaxmc.sample(kernel, **options)
    assert_same_run(jaxmc.resume(path, passed), whole, rounding=1e-5)
    assert_same_run(jaxmc.load(path, passed and whole.kernel), whole, rounding=1e-5)


def test_rungs_are_those_of_choose_ladder_and_auto_is_exact(monkeypatch):
    monkeypatch.setattr(blend, "_COMPILING", 0)
    options = {"chains": 32, "steps": 2000, "seed": Xoshiro(1), "notes": {"betas": [0.5, 0.2]}}
    run = jaxmc.sample(jaxmc.Tempering(UPDATE, rungs=4), **options)
    ladder = jaxmc.choose_ladder(UPDATE, seed=Xoshiro(1), rungs=4)
    assert_same_run(run, jaxmc.sample(ladder, **options))
    np.testing.assert_allclose(run.notes["betas"], ladder.betas)

    run = jaxmc.sample(jaxmc.Tempering(lattice.Auto(UPDATE.model), rungs="auto"), **options)
    assert run.notes["blend"]
    exact = spectra.thermodynamics(spectra.ising(), np.asarray(run.kernel.betas), 16)
    assert_sure_of(run.estimate("energy"), exact["energy"], within=0.005)


def test_auto_needs_no_pilots_without_clusters_and_tunes_its_steps(monkeypatch):
    monkeypatch.delattr(blend, "BlendSearch")
    gauge = lattice.Auto(models.Gauge((2, 2), beta=1.0, n=2))
    run = jaxmc.sample(gauge, chains=2, steps=2, seed=1)
    assert run.notes["blend"] == {"HeatBath": 1, "Overrelaxation": 3}
    quartic = lattice.Auto(models.Phi4((4, 4), mass_squared=1, quartic=1))
    run = jaxmc.sample(quartic, chains=2, steps=2, seed=1, split=2, devices=2)
    assert run.kernel.step_size != quartic.step_size


def test_what_needs_the_ladder_is_refused():
    kernel = jaxmc.Tempering(UPDATE, rungs="auto")
    with pytest.raises(ValueError, match="init_each needs the betas"):
        jaxmc.sample(kernel, chains=1, steps=1, seed=1, init_each=np.ones((1, 2, 4, 4)))
    with pytest.raises(ValueError, match="needs pilot runs"):
        jaxmc.compile_for(kernel, "h100", chains=1)
