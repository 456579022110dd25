"""Each method with each feature is right, by the exact values of a 4x4 lattice, or is refused."""

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.engine.blocks import Blocks
from jaxmc.rng import Xoshiro
from tests.helpers import assert_same_run, assert_sure_of, command_json
from tests.methods import spectra

pytestmark = pytest.mark.in_ci

BETAS, SITES = [0, 0.2, 0.4], 16
METHODS = {
    "tempering": (jaxmc.Tempering, 2048),
    "multicanonical": (lambda update: jaxmc.Multicanonical(update, (0, 0.45)), 8192),
    "population": (lambda update: jaxmc.PopulationAnnealing(update, 256, sweeps=2), 4),
    "annealing": (lambda update: jaxmc.Annealing(update.rung(2), [0, 0.4], sweeps=40), 1024),
}


def bond(spins):
    return {"bond": spins[0, 0] * spins[0, 1].astype(float)}


INSIDE = {
    "Cycle": lambda update: mcmc.Cycle([update, lattice.Metropolis(update.model)]),
    "Repeat": lambda update: mcmc.Repeat(update, 2),
    "replicas": lattice.Replicas,
}
OPTIONS = {
    "bins": {"bins": 32},
    "split": {"split": 2, "devices": 2, "seed": 1},  # with Xoshiro, a colour is one word
    "observe": {"observe": bond},
    "devices": {"devices": 2},
}
REFUSED = {
    **{(name, "replicas"): "without replicas" for name in METHODS if name != "tempering"},
    **{(name, "split"): "cannot be split" for name in METHODS if name != "tempering"},
    ("population", "bins"): "leave out bins",
}


def cells(features):
    return [
        pytest.param(*cell, marks=[] if cell in REFUSED else pytest.mark.thorough)
        for cell in ((method, feature) for method in METHODS for feature in features)
    ]


def sampled(method, feature=None, **options):
    around, steps = METHODS[method]
    update = lattice.HeatBath(models.Ising((4, 4), beta=BETAS))
    kernel = around(INSIDE.get(feature, lambda update: update)(update))
    options = {"steps": steps, "seed": Xoshiro(1), **OPTIONS.get(feature, {}), **options}
    return jaxmc.sample(kernel, chains=32, **options)


def assert_exact(run):
    exact = spectra.thermodynamics(spectra.ising(), BETAS, SITES)
    exact["bond"] = -exact["energy"] / 2
    if isinstance(run.kernel, jaxmc.Annealing):  # which ends in equilibrium, after so many sweeps
        return assert_sure_of(run.estimate("energy"), exact["energy"][2], within=0.005)
    precisions = {"energy": 0.006, "specific_heat": 0.01, "log_partition": 0.002, "entropy": 0.003}
    for name, within in (
        precisions | {"bond": 0.012} if "bond" in run.names else precisions
    ).items():
        assert_sure_of(run.estimate(name)[1:], exact[name][1:], within=within)


@pytest.mark.parametrize(("method", "feature"), cells([*INSIDE, *OPTIONS]))
def test_a_cell_is_right_or_refused_before_any_chain_begins(method, feature, monkeypatch):
    if (method, feature) not in REFUSED:
        run = sampled(method, feature)
        assert ("bond" in run.names, run.bin_size > 1) == (feature == "observe", feature == "bins")
        return assert_exact(run)
    monkeypatch.delattr(Blocks, "begin")
    with pytest.raises(ValueError, match=REFUSED[method, feature]):
        sampled(method, feature)


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
def test_a_run_stops_at_its_error(method):
    name = "energy" if method == "annealing" else "log_partition"
    most = 16 * METHODS[method][1]
    run = sampled(method, steps=most, until_error=(name, 0.003))
    assert run.steps < most
    assert np.all(run.estimate(name).error <= 0.003)
    exact = spectra.thermodynamics(spectra.ising(), BETAS, SITES)[name]
    found, exact = (
        (run.estimate(name), exact[2]) if name == "energy" else (run.estimate(name)[1:], exact[1:])
    )
    assert_sure_of(found, exact, within=0.003)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "feature"),
    [(name, x) for name in METHODS for x in ("bins", "observe") if (name, x) not in REFUSED],
)
def test_a_resumed_run_is_an_unbroken_one(method, feature, tmp_path):
    path, steps = tmp_path / "run.nc", METHODS[method][1]
    sampled(method, feature, steps=steps // 3, out=path)
    resumed = jaxmc.resume(path, steps=steps, observe=OPTIONS[feature].get("observe"))
    assert_same_run(resumed, sampled(method, feature))
    assert_exact(jaxmc.load(path))


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["tempering", "multicanonical"])
def test_bins_give_the_values_and_the_errors_of_every_record(method):
    binned, whole = sampled(method, "bins"), sampled(method)
    assert binned.names == whole.names
    for name in ("energy", "binder", "log_partition", "free_energy"):
        found, expected = binned.estimate(name)[1:], whole.estimate(name)[1:]
        np.testing.assert_allclose(found.value, expected.value, rtol=1e-5)
        np.testing.assert_allclose(found.error, expected.error, rtol=0.25)


@pytest.mark.thorough
def test_weighted_bins_that_a_short_walk_gives_are_not_ok_and_have_no_density():
    run = sampled("multicanonical", steps=8, bins=2)
    assert not run.estimate("energy").reliable.any()
    assert not run.estimate("log_partition").reliable.any()
    with pytest.raises(ValueError, match="needs every record"):
        jaxmc.density_of_states(run)


@pytest.mark.thorough
def test_each_sample_of_a_glass_has_its_own_partition_function_in_bins():
    kernel = jaxmc.Tempering(lattice.HeatBath(models.SpinGlass((4, 4), beta=[0, 0.3, 0.6])))
    binned, whole = (
        jaxmc.sample(kernel, chains=32, steps=512, seed=1, bins=bins).estimate("log_partition")
        for bins in (16, None)
    )
    np.testing.assert_allclose([binned.value, binned.error], [whole.value, whole.error], atol=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "method", ["--tempering", "--multicanonical --bins 32", "--population 256"]
)
def test_the_command_stops_at_an_error_of_the_partition_function(method, capsys):
    words = f"run ising --shape 4x4 --beta 0 0.2 0.4 --update heatbath --rng xoshiro {method}"
    words += " --chains 32 --measure log_partition --until-error log_partition=0.002"
    found = command_json(capsys, *words.split(), "--max-seconds", 120)
    assert found["steps"] <= 2**14
    exact = spectra.thermodynamics(spectra.ising(), BETAS, SITES)["log_partition"]
    for result, expected in zip(found["results"][1:], exact[1:], strict=True):
        logs = result["observables"]["log_partition"]
        assert abs(logs["value"] - expected) < 4 * logs["error"] <= 0.008
