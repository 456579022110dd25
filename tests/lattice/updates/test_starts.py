"""The starts that have a name."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models
from jaxmc.rng import Philox
from tests.helpers import command_json
from tests.lattice.helpers import BlumeCapel

SHAPE = (4, 4)


class Unbiased(BlumeCapel):
    def start(self, rng, hot):
        spins, rng = super().start(rng, hot)
        u, rng = rng.uniform()
        return spins * (2 * (u < 0.5) - 1), rng


def starts(model, name):
    kernel = lattice.Metropolis(model)
    each = jax.vmap(lambda rng: kernel.position(kernel.init(rng, name)[0]))
    return jax.jit(each)(Philox(1).split(16))


@pytest.mark.parametrize(
    ("build", "value"),
    [
        (lambda: models.Ising(SHAPE, beta=1, field=-0.5), 1),
        (lambda: models.Potts(SHAPE, beta=1), 0),
        (lambda: models.ON(SHAPE, beta=1), [0, 0, 1]),
        (lambda: models.Gaussian(SHAPE, mass=1), 1),
        (lambda: models.Gauge(SHAPE, beta=1, n=2), np.eye(2)),
        pytest.param(lambda: Unbiased(SHAPE, beta=1), 1, marks=pytest.mark.thorough),
    ],
)
def test_up_is_one_direction_for_all_chains(build, value):
    assert (starts(build(), "up") == np.array(value)).all()


def test_cold_is_any_direction_even_in_a_field():
    last = starts(models.ON(SHAPE, beta=1, field=1.0), "cold")[..., -1]
    assert not np.ptp(last, axis=(1, 2)).any()
    assert last.min() < 0 < last.max()


@pytest.mark.thorough
def test_up_keeps_held_sites_and_each_chains_disorder():
    occupied = np.arange(16).reshape(SHAPE) > 2
    assert (starts(models.Ising(SHAPE, beta=1, occupied=occupied), "up") == occupied).all()
    up, cold = (starts(models.SpinGlass(SHAPE, beta=1), name) for name in ("up", "cold"))
    assert (up["spins"] == 1).all()
    np.testing.assert_array_equal(up["couplings"], cold["couplings"])


@pytest.mark.thorough
@pytest.mark.parametrize("method", [lattice.Replicas, jaxmc.Tempering, jaxmc.PopulationAnnealing])
def test_every_method_starts_up(method):
    """But for a multicanonical walk, which goes on from its own hot and cold pilots."""
    model = models.Ising((8, 8), beta=[1.0, 1.1])  # too cold for the magnet to turn over
    options = {"first_beta": 1.0, "population": 16, "warmup": 8}
    kernel = method(
        lattice.HeatBath(model), **options if method is jaxmc.PopulationAnnealing else {}
    )
    run = jaxmc.sample(kernel, init="up", chains=16, steps=2, warmup=0, seed=1)
    assert (np.mean(run.positions, (-2, -1)) > 0.8).all()


@pytest.mark.thorough
def test_up_against_a_field_is_tested_and_resumes(capsys, tmp_path):
    words = ["--shape", "16x16", "--beta", 0.8, "--field", -0.1, "--start", "up", "--chains", 16]
    command_json(capsys, "run", "ising", *words, "--steps", 100, "--out", tmp_path / "run.nc")
    found = command_json(capsys, "resume", tmp_path / "run.nc", "--steps", 500)
    magnetization = found["results"][0]["observables"]["magnetization"]
    assert magnetization["value"] > 0.9
    assert magnetization["status"].startswith("stuck")
