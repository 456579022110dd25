"""A released run file opens and resumes to the released records, and a new run repeats them."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc.io.run_files import netcdf, recipes
from tests.helpers import command_json
from tests.runs.released import PARTICLES, RESUMED, RUNS, SAVED, SELF_TUNED, unpacked
from tests.runs.test_resume import assert_resumes

EVERYDAY = ["default warm-up", "stopped in the warm-up", "normal walk", "tempering in bins"]
THE_REST = [pytest.param(n, marks=pytest.mark.thorough) for n in RUNS if n not in EVERYDAY]


def assert_records(found, path, state_kind=np.generic, added=()):
    """Whole numbers bit for bit, and real ones to rounding."""
    groups = netcdf.read(path).groups
    assert found.trace.keys() == {*groups["posterior"], *added}
    states = zip(jax.tree.leaves(found._states), groups["chains"].values(), strict=False)
    pairs = [(found.trace[name], saved) for name, saved in groups["posterior"].items()]
    pairs += [(new, old) for new, old in states if np.issubdtype(old.dtype, state_kind)]
    for new, old in pairs:
        rounding = 1e-3 if np.issubdtype(old.dtype, np.inexact) else 0
        np.testing.assert_allclose(new, old, rtol=0, atol=rounding, strict=True)


@pytest.mark.filterwarnings(
    "ignore:the acceptance rule", "ignore:.*not ergodic", "ignore:.*be weak"
)
@pytest.mark.parametrize("name", EVERYDAY + THE_REST)
def test_every_kernel_resumes(name, tmp_path):
    kernel, options = RUNS[name]
    passed = None if recipes.recipe(kernel) else kernel
    saved, resumed = (unpacked(name + end, tmp_path) for end in (".nc", ".resumed.nc"))

    if name == "stopped while it adapts":
        jaxmc.resume(saved)
    opened = jaxmc.load(saved, passed)
    assert opened.steps == (0 if name == "stopped in the warm-up" else SAVED)
    assert_records(opened, saved)
    # Some chains multiply a rounding error by 4 in every step, and compilers round differently. So
    # the way has two legs, and only the second is short enough to compare a real state at its end.
    added = ("charge", "charge_squared") if name == "U(1)" else ()  # by a new run alone
    if not options.get("tune"):  # whose 200 steps make a step size that depends on the rounding
        assert_records(jaxmc.sample(kernel, steps=SAVED, **options), saved, np.integer, added)
    assert_records(jaxmc.resume(saved, passed, steps=RESUMED), resumed)
    assert_resumes(kernel, tmp_path / "new.nc", passed=passed, **{**options, "max_seconds": None})


@pytest.mark.filterwarnings(
    "ignore:the acceptance rule", "ignore:.*not ergodic", "ignore:.*be weak"
)
@pytest.mark.parametrize("name", EVERYDAY + THE_REST)
def test_the_names_of_format_2_stay(name, tmp_path):
    kernel = RUNS[name][0]
    saved, resumed = (unpacked(name + end, tmp_path, 2) for end in (".nc", ".resumed.nc"))
    assert_records(jaxmc.resume(saved, kernel, steps=RESUMED), resumed)


@pytest.mark.thorough
@pytest.mark.parametrize("name", PARTICLES)
def test_particles_resume_from_their_first_format(name, tmp_path):
    saved, resumed = (unpacked(name + end, tmp_path, 2) for end in (".nc", ".resumed.nc"))
    assert_records(jaxmc.resume(saved, steps=RESUMED), resumed)


@pytest.mark.thorough
@pytest.mark.in_ci
@pytest.mark.parametrize("name", SELF_TUNED)
def test_a_sampler_that_tuned_itself_resumes_with_what_it_learned(name, tmp_path):
    saved, resumed = (unpacked(name + end, tmp_path, 2) for end in (".nc", ".resumed.nc"))
    assert_records(jaxmc.resume(saved, SELF_TUNED[name][0], steps=RESUMED), resumed)


def test_bins_from_before_they_held_ratios_of_partition_functions_offer_none(tmp_path):
    path = unpacked("tempering in bins.nc", tmp_path)
    assert "log_partition" not in jaxmc.resume(path, steps=RESUMED).names
    assert "log_partition" not in jaxmc.load(path).names
    assert "log_partition" in jaxmc.load(unpacked("tempering in bins.nc", tmp_path, 2)).names


def test_the_modules_of_the_ensemble_still_import():
    from jaxmc.ensemble.flat.kernel import Multicanonical

    from jaxmc.ensemble import Run

    assert (Run, Multicanonical) == (jaxmc.Run, jaxmc.Multicanonical)


def test_an_anneal_is_analysed_as_columns(capsys, tmp_path):
    found = command_json(capsys, "analyze", unpacked("annealing.nc", tmp_path))
    assert "final_energy" in found["observables"]
