"""Pooling the runs of a job array, and extending one to an error."""

import functools

import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models
from tests.helpers import assert_same_run, assert_sure_of, command_json
from tests.scaling.test_scan import BETAS, assert_exact, exact, ising


def job(seed, kernel=None, **options):
    return jaxmc.sample(
        kernel or ising(4, BETAS), **{"chains": 16, "steps": 500} | options, seed=seed
    )


cached = functools.cache(job)


def test_a_cumulant_comes_from_all_records():
    runs = [cached(seed) for seed in range(4)]
    whole = jaxmc.merge(runs)
    assert whole.trace["energy"].shape == (64, 500, len(BETAS))
    assert (whole.proposed == 4 * runs[0].proposed).all()
    m = np.concatenate([run.trace["abs_magnetization"] for run in runs]).astype(float)
    pooled = 1 - (m**4).mean((0, 1)) / (3 * (m**2).mean((0, 1)) ** 2)
    found = whole.estimate("binder")
    np.testing.assert_allclose(found.value, pooled, rtol=1e-5)
    assert_sure_of(found, [exact(4, beta)["binder"] for beta in BETAS], within=0.006)
    np.testing.assert_allclose(found.error[:3], runs[0].estimate("binder").error[:3] / 2, rtol=0.3)
    assert len(whole.positions) == 64
    with pytest.raises(ValueError, match="the runs 0 and 1 have the same seed"):
        jaxmc.merge([whole, cached(2)])


def test_runs_of_other_lengths_are_cut_with_a_warning():
    with pytest.warns(RuntimeWarning, match="only the first 300"):
        assert jaxmc.merge([cached(0), job(1, steps=300)]).steps == 300


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: job(1, ising(4, BETAS + 0.01)), "differ in model.beta"),
        (lambda: job(1, ising(4, BETAS, field=0.1)), "differ in"),
        (lambda: job(1, ising(3, BETAS)), "their model"),
        (lambda: job(1, lattice.Metropolis(ising(4, BETAS).model)), "their kernel"),
        (lambda: job(1, thin=2), "thin"),
        (lambda: job(0, chains=4), "same seed"),
    ],
)
def test_unlike_runs_are_refused(other, words):
    with pytest.raises(ValueError, match=words):
        jaxmc.merge([cached(0), other()])


@pytest.mark.thorough
def test_a_users_functions_must_agree_too():
    def walk(seed, width):
        return job(seed, jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / width), init=0.0)

    assert_sure_of(jaxmc.merge([walk(1, 2), walk(2, 2)]).estimate("position"), 0, within=0.05)
    with pytest.raises(ValueError, match="their functions"):
        jaxmc.merge([walk(1, 2), walk(2, 3)])


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (lambda kernel: kernel, {"bins": 32}),
        (jaxmc.Tempering, {}),
        (jaxmc.Multicanonical, {}),
        (functools.partial(jaxmc.PopulationAnnealing, population=128), {"steps": 8}),
    ],
)
def test_every_method_pools(method, options, tmp_path):
    kernel, paths = method(ising(4, BETAS)), [tmp_path / f"{seed}.nc" for seed in range(3)]
    runs = [job(k, kernel, out=path, **{"steps": 2000} | options) for k, path in enumerate(paths)]
    found = jaxmc.merge(paths).estimate("energy")
    assert_sure_of(found, [exact(4, beta)["energy"] for beta in BETAS], within=0.01)
    assert (found.error < 0.8 * np.mean([run.estimate("energy").error for run in runs], 0)).all()


@pytest.mark.thorough
def test_samples_of_disorder_are_counted_anew():
    kernel = lattice.Replicas(lattice.Metropolis(models.SpinGlass((4, 4), beta=0.5)))
    runs = [job(seed, kernel, chains=32) for seed in (1, 2)]
    found, each = jaxmc.merge(runs).estimate("energy"), [run.estimate("energy") for run in runs]
    np.testing.assert_allclose(found.value, (each[0].value + each[1].value) / 2, rtol=1e-5)
    assert found.dof == 63


@pytest.mark.thorough
@pytest.mark.in_ci
def test_scans_pool_their_crossings():
    options = {"beta": BETAS, "chains": 320, "steps": 500, "thin": 4}
    scans = [jaxmc.scan(ising, [3, 4], seed=seed, **options) for seed in range(4)]
    assert_exact(jaxmc.merge(scans))
    with pytest.raises(ValueError, match="same seed"):
        jaxmc.merge([scans[0], scans[0]])
    with pytest.raises(TypeError, match="list of runs, or a list of scans"):
        jaxmc.merge([scans[0], scans[1].runs[3]])


def test_a_finished_run_goes_on_to_an_error(capsys, tmp_path):
    path = tmp_path / "run.nc"
    first = job(1, out=path, steps=300).estimate("energy").error.max()
    before = path.stat().st_mtime_ns
    assert jaxmc.resume(path, until_error=("energy", 2 * first)).steps == 300
    assert jaxmc.resume(path).steps == 300
    assert path.stat().st_mtime_ns == before
    assert jaxmc.resume(path, until_error=("energy", 1e-9), steps=400).steps == 400
    run = jaxmc.resume(path, until_error=("energy", first / 3))
    assert run.steps in (2048, 4096)
    assert run.estimate("energy").error.max() <= first / 3
    assert_same_run(run, job(1, steps=run.steps))
    found = command_json(capsys, "resume", path, "--until-error", first / 5)
    assert max(x["observables"]["energy"]["error"] for x in found["results"]) <= first / 5
    with pytest.raises(ValueError, match="unknown observable 'heat'"):
        jaxmc.resume(path, until_error=("heat", 1))
