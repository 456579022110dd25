"""The updates with schemes of their own, with each feature of a run, against enumeration."""

import functools

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc
from jaxmc._xla import tracing_for
from jaxmc.models import Ising, Potts
from jaxmc.rng import Xoshiro
from tests.helpers import assert_agrees, assert_same_run, command_json
from tests.models import hamiltonians as plain
from tests.runs.test_resume import assert_resumes

pytestmark = pytest.mark.thorough

UPDATES = {
    "PottsHeatBath": (lattice.PottsHeatBath, Potts, (2, 4)),
    "PackedKawasaki": (lattice.PackedKawasaki, Ising, (4, 4)),
    "Kawasaki": (lattice.Kawasaki, Ising, (4, 4)),
}
BETAS = [0.2, 0.4]
BRIEF = {"chains": 8, "steps": 5, "warmup": 1, "init": "hot", "seed": 1, "check_start": False}
each_update = pytest.mark.parametrize("name", UPDATES)


def built(name, beta=BETAS, shape=None, **terms):
    update, model, usual = UPDATES[name]
    return update(model(shape or usual, beta=beta, **terms))


@functools.cache
def exact(name, beta):
    grid, is_potts = lattice.Lattice(UPDATES[name][2]), name == "PottsHeatBath"
    states = plain.configurations(grid, range(3) if is_potts else (-1, 1))
    if is_potts:
        energies = plain.potts_energies(grid, states)
    else:
        energies = plain.ising_energies(grid, states[states.sum(1) == 0])
    return plain.boltzmann(energies, beta) @ energies / grid.size


AROUND = {
    "tempering": jaxmc.Tempering,
    "a mixture": lambda update: mcmc.Mixture([update, mcmc.Repeat(update, 2)]),
    "a cycle with its twin": lambda update: mcmc.Cycle(
        [
            update,
            (lattice.HeatBath if "Potts" in type(update).__name__ else lattice.Kawasaki)(
                update.model
            ),
        ]
    ),
}


@each_update
@pytest.mark.parametrize("around", AROUND)
def test_it_is_right_inside_another_kernel(name, around):
    run = jaxmc.sample(AROUND[around](built(name)), chains=64, steps=3000, seed=Xoshiro(1))
    assert_agrees(run.estimate("energy"), [exact(name, beta) for beta in BETAS], within=3e-3)


@each_update
def test_it_is_right_along_a_coupling(name):
    update, model, shape = UPDATES[name]
    family = jaxmc.over(lambda j: model(shape, beta=0.2, coupling=j), j=[1, 2])
    run = jaxmc.sample(update(family), chains=128, steps=3000, seed=1)
    assert_agrees(run.estimate("energy"), [exact(name, 0.2), 2 * exact(name, 0.4)], within=6e-3)


def test_the_potts_heat_bath_walks_flat():
    kernel = jaxmc.Multicanonical(built("PottsHeatBath"))
    run = jaxmc.sample(kernel, chains=32, steps=4000, seed=1)
    assert_agrees(run.estimate("energy"), [exact("PottsHeatBath", x) for x in BETAS], within=3e-3)


@each_update
def test_it_resumes_from_its_file(name, tmp_path):
    assert_resumes(built(name), tmp_path / "run.nc", chains=8, warmup=3, seed=Xoshiro(1))


@each_update
def test_a_gpu_gives_the_same_records(name):
    kernel = built(name, 0.4, (8, 8))
    expected = jaxmc.sample(kernel, **BRIEF)
    with tracing_for("gpu"):
        # The tests optimise only the CPU's program, which moves the last digit of Potts' |m|.
        assert_same_run(jaxmc.sample(kernel, **BRIEF), expected, rounding=1e-7)


@pytest.mark.parametrize("name", ["PottsHeatBath", "PackedKawasaki"])
def test_a_split_gives_the_same_records(name):
    kernel = built(name, 0.4, (16, 16))
    assert_same_run(jaxmc.sample(kernel, split=2, **BRIEF), jaxmc.sample(kernel, **BRIEF))


def test_the_command_line_has_them(capsys):
    size = ["--chains", 128, "--steps", 2000, "--beta", 0.4, "--shape"]
    for name, words in {
        "PottsHeatBath": ["potts", "--update", "potts-heatbath", *size, "2x4"],
        "PackedKawasaki": [
            "ising",
            "--update",
            "packed-kawasaki",
            "--magnetization",
            0,
            *size,
            "4x4",
        ],
    }.items():
        energy = command_json(capsys, "run", *words)["results"][0]["observables"]["energy"]
        assert np.abs(energy["value"] - exact(name, 0.4)) < 4 * energy["error"] < 0.012
