"""Runs and scans of magnets, against quadrature and the Heisenberg model's critical point."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc
from jaxmc.lattice import HeatBath, Overrelaxation, UnitCell
from jaxmc.rng import Xoshiro
from jaxmc.scaling.axes import axis_of
from jaxmc.scaling.crossings import Crossing
from tests.helpers import assert_agrees, assert_same_run
from tests.models.magnets.test_magnet import KELVIN, SQUARE, magnet

thorough = pytest.mark.thorough


def two_atoms(field=4.0, temperature=(25.0, 40.0)):
    """One cell, in which the bonds between like atoms end where they began."""
    cell = UnitCell([[3, 0, 0], [0, 3.2, 0]], [[0, 0, 0], [1.5, 1.6, 0.5]])
    found = magnet(cell, [-0.6, 0.4], moments=[3, 9], dmi=[0.5], dmi_kind="neel")
    with pytest.warns(RuntimeWarning):
        return found.model(
            1,
            temperature=temperature,
            field=field,
            anisotropy=[3, -1],
            easy_axis=(1, 0, 1),
            dipolar=True,
        )


def by_quadrature(model, temperature):
    (z, weights), turns = np.polynomial.legendre.leggauss(10), np.arange(16) * np.pi / 8
    x, y = (np.outer(np.sqrt(1 - z**2), part(turns)).ravel() for part in (np.cos, np.sin))
    nodes, weights = np.stack([x, y, np.repeat(z, 16)], 1), np.repeat(weights, 16)
    pairs = np.stack(np.broadcast_arrays(nodes[:, None], nodes[None]), -2).reshape(-1, 1, 1, 2, 3)
    energies = np.asarray(jax.vmap(model.energy)(pairs), float)
    odds = np.outer(weights, weights).ravel() * np.exp(-energies * KELVIN / temperature)
    along = pairs[:, 0, 0, :, 2] @ [3, 9] / 2
    return {
        "energy": odds @ energies / 2 / odds.sum(),
        "moment_along_field": odds @ along / odds.sum(),
    }


def hybrid(model):
    return mcmc.Cycle([HeatBath(model), Overrelaxation(model)])


@pytest.fixture(scope="module")
def run_of_two():
    return jaxmc.sample(hybrid(two_atoms()), chains=128, steps=1500, seed=Xoshiro(1))


def test_all_terms_together_are_sampled_exactly_in_kelvin(run_of_two):
    model = two_atoms()
    for name, exact in by_quadrature(model, 25).items():
        assert_agrees(run_of_two.estimate(name)[0], exact, within=0.01)
    between = run_of_two.reweight("energy", temperature=30)
    assert_agrees(between, by_quadrature(model, 30)["energy"], within=0.005)
    parts = sum(run_of_two.trace[x] for x in ("exchange", "single_ion", "zeeman", "dipolar"))
    np.testing.assert_allclose(parts, run_of_two.trace["energy"], atol=1e-5)


def test_a_crossing_is_in_kelvin(run_of_two):
    beta = jaxmc.Estimate(KELVIN / 30, KELVIN / 3000)
    found = Crossing.at(axis_of(run_of_two), (4, 8), beta, beta, {}).temperature
    np.testing.assert_allclose([found.value, found.error], [30, 0.3], rtol=1e-6)


def test_tables_figures_and_exports_carry_the_units(run_of_two):
    assert "T = 25 K" in str(run_of_two)
    assert "energy [meV]" in str(run_of_two)
    assert run_of_two.to_xarray()["moment"].attrs["units"] == "muB"
    first = jaxmc.plot.run(run_of_two).axes[0]
    assert (first.get_xlabel(), first.get_ylabel()) == ("temperature [K]", "energy [meV]")
    np.testing.assert_allclose(first.lines[0].get_xdata(), [25, 40], rtol=1e-5)


@thorough
def test_a_varied_field_is_saved_and_resumes(tmp_path):
    kernel = jaxmc.Tempering(hybrid(jaxmc.over(lambda field: two_atoms(field, 25), field=[0, 4])))
    options = {"chains": 64, "seed": Xoshiro(1), "warmup": 100, "check_start": False}
    whole = jaxmc.sample(kernel, steps=2000, **options)
    exact = [0, by_quadrature(two_atoms(), 25)["moment_along_field"]]
    assert_agrees(whole.estimate("moment_along_field"), exact, within=0.02)
    between = whole.reweight("moment_along_field", field=2)
    assert_agrees(between, by_quadrature(two_atoms(2), 25)["moment_along_field"], within=0.02)
    jaxmc.sample(kernel, steps=900, out=tmp_path / "run.nc", **options)
    resumed = jaxmc.resume(tmp_path / "run.nc", steps=2000)
    assert_same_run(resumed, whole, rounding=1e-4)
    assert "T = 25 K, field = 4 T" in str(resumed)


@thorough
def test_a_folder_goes_on_if_only_the_words_about_its_magnet_differ(tmp_path):
    def scanned(layer):
        options = {
            "temperature": [80, 90],
            "chains": 4,
            "steps": 8,
            "seed": 1,
            "check_start": False,
        }
        return jaxmc.scan(
            lambda n, betas: HeatBath(layer.model(n, beta=betas)), [4], out=tmp_path, **options
        )

    first, reworded = scanned(magnet(SQUARE)), magnet(SQUARE)
    reworded.notes.append("In other words.")
    assert_same_run(scanned(reworded).runs[4], first.runs[4])
    with pytest.raises(FileExistsError, match="differs in kernel"):
        scanned(magnet(SQUARE, [11]))


@thorough
def test_a_population_and_a_chosen_ladder_take_a_magnet():
    model = two_atoms()
    kernels = (
        jaxmc.PopulationAnnealing(HeatBath(model), 256),
        jaxmc.Tempering(hybrid(model), rungs=3),
    )
    for kernel, steps in zip(kernels, (1, 1500), strict=True):
        run = jaxmc.sample(kernel, chains=64, steps=steps, seed=Xoshiro(1))
        coldest = int(np.argmax(lattice.updates.kernel.model_of(run.kernel).beta))
        assert_agrees(
            run.estimate("energy")[coldest], by_quadrature(model, 25)["energy"], within=0.02
        )


@thorough
def test_a_scan_finds_its_own_temperatures_and_the_heisenberg_point():
    cubic = magnet(exchange=[-10])
    found = jaxmc.scan(
        lambda size, betas: hybrid(cubic.model(size, beta=betas)),
        [6, 8, 12],
        chains=32,
        steps=1500,
        seed=Xoshiro(1),
    )
    assert_agrees(found.critical_temperature, 10 * KELVIN / 0.693002, within=1.5)
    assert "mean-field estimate [K]" in str(found)
    between = found.curve("energy", 8, temperature=168)
    assert_agrees(between, found.runs[8].reweight("energy", temperature=168).value, within=0.02)
