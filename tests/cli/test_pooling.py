"""`jaxmc analyze` pools files only if they are independent runs of one target."""

import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc.mcmc.parameters import Tempered
from tests.helpers import ar1, command_json, command_refusal
from tests.lattice.helpers import BlumeCapel
from tests.start.test_start import UNFORGOTTEN, walk


def ising(path, shape=(16, 16), seed=1, update=jaxmc.lattice.Metropolis, **model):
    kernel = update(jaxmc.models.Ising(shape, **{"beta": 0.3, **model}))
    jaxmc.sample(kernel, chains=6, steps=200, seed=seed, out=path)
    return path


@pytest.mark.thorough
def test_runs_of_a_model_need_other_seeds_and_the_same_model(capsys, tmp_path):
    first = ising(tmp_path / "first.nc")
    for index, (options, cause) in enumerate(
        [
            ({"update": jaxmc.lattice.HeatBath}, "the same seed"),
            ({"seed": 2, "beta": 0.31}, "beta, 0.3 and 0.31"),
            ({"seed": 2, "field": 0.1}, "field, 0.0 and 0.1"),
            ({"seed": 2, "shape": (8, 8)}, "shape, [16, 16] and [8, 8]"),
        ]
    ):
        other = ising(tmp_path / f"{index}.nc", **options)
        assert cause in command_refusal(capsys, "analyze", first, other)
    other = ising(tmp_path / "other.nc", seed=2, update=jaxmc.lattice.HeatBath)
    pooled = command_json(capsys, "analyze", first, other)
    assert (pooled["chains"], pooled["observables"]["energy"]["status"]) == (12, "ok")


def test_runs_of_a_users_target_keep_their_verdict_when_pooled(capsys, tmp_path):
    paths = [tmp_path / f"{index}.nc" for index in range(4)]
    for path, height, seed in zip(paths, [30, 30, 30, 31], [1, 2, 1, 3], strict=True):
        walk(height, warmup=300, steps=500, seed=seed, out=path)
    pooled = command_json(capsys, "analyze", *paths[:2])["observables"]["position"]
    assert pooled["status"].startswith(UNFORGOTTEN)
    assert "the same seed" in command_refusal(capsys, "analyze", *paths[:3])
    assert "30.0] and [31.0" in command_refusal(capsys, "analyze", paths[0], paths[3])


class Stalling(jaxmc.mcmc.Kernel, Tempered):
    """Independent normals, but at beta 2 a chain that starts at 0 stays there for 100 steps."""

    beta: jnp.ndarray

    def init(self, rng, start):
        return (start, 100 * (start == 0) * (self.beta == 2)), rng

    def step(self, rng, state):
        x, rng = jaxmc.variates.normal(rng)
        waits = state[1] > 0
        return (jnp.where(waits, state[0], x), state[1] - 1), jaxmc.mcmc.Info.of(~waits), rng

    def position(self, state):
        return state[0]


def test_a_files_columns_are_judged_as_its_run_judges_them(capsys, tmp_path):
    def observe(x):
        return {"wave": x * (1 + 1j), "coarse": 1e6 + x}

    path, starts = tmp_path / "run.nc", np.arange(-7.0, 57)[:, None] * np.ones(2)
    options = {"chains": 64, "steps": 500, "warmup": 0, "observe": observe, "seed": 1}
    run = jaxmc.sample(Stalling(jnp.array([1.0, 2.0])), init_each=starts, out=path, **options)
    sound, stalled = run.estimate("wave").status
    assert sound == "ok"
    assert stalled.startswith("stuck: chain 7 stalls")
    rounded = run.estimate("coarse").status[0]
    assert rounded.startswith("rounding")

    def statuses(*words):
        found = command_json(capsys, "analyze", path, *words)["observables"]
        return [found[name]["status"] for name in ("wave.imag[0]", "wave.imag[1]", "coarse[0]")]

    assert statuses() == [sound, stalled, rounded]
    assert statuses("--discard", 100) == [sound, sound, rounded]


@pytest.mark.thorough
def test_a_users_lattice_update_is_not_tested_for_stalls(capsys, tmp_path, monkeypatch):
    class Own(jaxmc.lattice.Metropolis):
        pass

    path, kernel = tmp_path / "run.nc", Own(jaxmc.models.Ising((16, 16), beta=0.3))
    jaxmc.sample(kernel, chains=64, steps=500, seed=1, out=path)
    monkeypatch.delattr("jaxmc.results.checks.find_stalls")
    assert command_json(capsys, "analyze", path)["observables"]["energy"]["status"] == "ok"


@pytest.mark.thorough
def test_awkward_names_and_bfloat16_survive_a_run_file(capsys, tmp_path):
    def observe(x):
        return {"v": x, "v[0]": x[0] + 10, "v_dim_2": x[0] + 20, "b": x[1].astype(jnp.bfloat16)}

    path, kernel = tmp_path / "run.nc", jaxmc.mcmc.RandomWalk(lambda x: -(x**2).sum() / 2)
    options = {"chains": 8, "init": jnp.zeros(2), "observe": observe, "seed": 1, "warmup": 100}
    jaxmc.sample(kernel, steps=200, out=path, **options)
    resumed = jaxmc.resume(path, kernel, steps=500, observe=observe)
    whole = jaxmc.sample(kernel, steps=500, **options).trace
    for name, values in jaxmc.load(path, kernel).trace.items():
        assert values.dtype == whole[name].dtype
        assert values.tobytes() == whole[name].tobytes() == resumed.trace[name].tobytes()
    found = command_json(capsys, "analyze", path)["observables"]
    means = {name: round(one["value"]) for name, one in found.items()}
    assert means == {"b": 0, "v[0] (of v)": 0, "v[1]": 0, "v[0]": 10, "v_dim_2": 20}


def test_a_copy_or_an_earlier_part_of_a_table_is_refused(capsys, tmp_path):
    whole, part = tmp_path / "whole.dat", tmp_path / "part.dat"
    np.savetxt(whole, ar1(0.5, 500))
    np.savetxt(part, ar1(0.5, 500)[:200])
    for other in (part, shutil.copy(whole, tmp_path / "copy.dat")):
        assert "the same chain" in command_refusal(capsys, "analyze", whole, other)


class Tilted(BlumeCapel):
    tilt: float = 0.0


@pytest.mark.thorough
def test_a_users_model_is_pooled_only_at_one_size_and_with_one_set_of_parameters(capsys, tmp_path):
    def run(name, shape, seed, **options):
        kernel = jaxmc.lattice.Metropolis(Tilted(shape, beta=[0.3, 0.4], **options))
        jaxmc.sample(kernel, chains=4, steps=50, warmup=5, seed=seed, out=tmp_path / name)
        return tmp_path / name

    first, larger = run("L24.nc", (24, 24), 1), run("L32.nc", (32, 32), 2)
    assert "jaxmc.Scan" in command_refusal(capsys, "analyze", tmp_path)
    for other, cause in [
        (larger, "lattice, 24x24 square lattice and 32x32"),
        (run("oblong.nc", (12, 48), 2), "lattice"),
        (run("tilted.nc", (24, 24), 2, tilt=0.5), "tilt, 0.0 and 0.5"),
    ]:
        assert cause in command_refusal(capsys, "analyze", first, other)
    assert command_json(capsys, "analyze", first, run("same.nc", (24, 24), 2))["chains"] == 8


@pytest.mark.thorough
def test_large_positions_of_two_sizes_are_not_pooled(capsys, tmp_path):
    kernel = jaxmc.mcmc.RandomWalk(lambda x: -jnp.sum(x**2), 0.01)
    for size in (300, 400):
        options = {"chains": 2, "steps": 9, "warmup": 0, "observe": jnp.mean, "seed": size}
        jaxmc.sample(kernel, init=np.zeros(size), out=tmp_path / f"{size}.nc", **options)
    assert "size, [300" in command_refusal(capsys, "analyze", *sorted(tmp_path.iterdir()))
