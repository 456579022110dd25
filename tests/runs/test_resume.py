import collections
import shutil
from pathlib import Path

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import jaxmc
from jaxmc import lattice, mcmc, models, rng
from jaxmc.engine import driver
from jaxmc.rng.catalogue import GENERATORS
from jaxmc.runs import checkpoints
from tests.helpers import assert_agrees, assert_same_run, command_json, command_refusal

FORMAT_1 = Path(__file__).with_name("format1.nc")
OPEN = lattice.Lattice((8, 8), periodic=False)
Pair = collections.namedtuple("Pair", "a b")


def ising(beta=0.4):
    return lattice.Metropolis(models.Ising((16, 16), beta=beta))


def blend(model):
    return mcmc.Cycle([mcmc.Repeat(lattice.Metropolis(model), 2), lattice.Wolff(model)])


def pair_density(point):
    return -(point.a**2 + jnp.sum(point.b**2)) / 2


CASES = {
    "packed": lambda: (ising(), {}),
    "bins, thinned": lambda: (ising([0.3, 0.4]), {"bins": 8, "thin": 2}),
    "xoshiro, open edges, with clusters": lambda: (
        jaxmc.Tempering(blend(models.Ising(OPEN, beta=[0.3, 0.4], coupling=-1))),
        {"seed": rng.Xoshiro(1)},
    ),
    "tuned and tempered, PCG32": lambda: (
        jaxmc.Tempering(lattice.Metropolis(models.ON((2, 2), beta=[1.0, 2.0], components=2))),
        {"tune": True, "seed": rng.PCG32(1)},
    ),
}


@pytest.mark.parametrize(
    "case", [c if c == "packed" else pytest.param(c, marks=pytest.mark.thorough) for c in CASES]
)
def test_337_steps_and_a_resume_on_other_devices_equal_1000(case, tmp_path):
    kernel, options = CASES[case]()
    options = {"chains": 6, "warmup": 20, "init": "hot", "seed": 1, **options}
    jaxmc.sample(kernel, steps=337, out=tmp_path / "run.nc", devices=1, **options)
    resumed = jaxmc.resume(tmp_path / "run.nc", steps=1000, devices=2)
    assert_same_run(resumed, jaxmc.sample(kernel, steps=1000, **options))
    assert_same_run(resumed, jaxmc.load(tmp_path / "run.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "saves", [1, 4, 14], ids=["before tuning", "in warm-up", "while recording"]
)
@pytest.mark.optimised
def test_a_users_kernel_resumes_from_any_phase_and_another_is_refused(saves, tmp_path, monkeypatch):
    kernel, path = mcmc.RandomWalk(pair_density), tmp_path / "run.nc"
    start = Pair(0.0, np.zeros(2))
    options = {"chains": 16, "steps": 30, "warmup": 10, "init": start, "seed": 1, "tune": True}
    save, count = checkpoints.Checkpoints.save, iter(range(1, 99))

    def save_and_crash(self, job):
        save(self, job)
        if next(count) == saves:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "_CHUNK_SECONDS", 0)
        patch.setattr(checkpoints.Checkpoints, "save", save_and_crash)
        jaxmc.sample(kernel, out=path, checkpoint_seconds=0, **options)
    wrong = {"code of your own": None, "does not match": mcmc.MALA(pair_density)}
    wrong["parameters differ"] = mcmc.RandomWalk(pair_density, beta=2)
    if saves == 14:
        wrong["does not do what"] = mcmc.RandomWalk(lambda point: 1.1 * pair_density(point))
    for message, other in wrong.items():
        with pytest.raises(ValueError, match=message):
            jaxmc.resume(path, other, init=start)
    assert_same_run(jaxmc.resume(path, kernel, init=start), jaxmc.sample(kernel, **options))


def assert_resumes(kernel, path, *, passed=None, **options):
    options = {"chains": 2, "warmup": 3, "seed": 1, **options}
    jaxmc.sample(kernel, steps=337, out=path, **options)
    assert_same_run(
        jaxmc.resume(path, passed, steps=1000), jaxmc.sample(kernel, steps=1000, **options)
    )


EVERYDAY = ["threefry", "minstd", "r250", "shuffled"]
THE_REST = [pytest.param(n, marks=pytest.mark.thorough) for n in GENERATORS if n not in EVERYDAY]


@pytest.mark.filterwarnings("ignore:the generator is known to be weak", "ignore:a chain would draw")
@pytest.mark.parametrize("name", EVERYDAY + THE_REST)
def test_every_generator_resumes(name, tmp_path):
    shuffled = rng.Shuffled(rng.MiddleSquare(12345679))
    seed = shuffled if name == "shuffled" else rng.named(name, 12345679)
    assert_resumes(mcmc.FiniteChain(np.full((3, 3), 1 / 3)), tmp_path / "run.nc", seed=seed)


def test_format_1_always_opens(tmp_path):
    run = jaxmc.load(FORMAT_1)
    assert (run.steps, run.warmup, run.trace["energy"].shape) == (50, 10, (4, 50, 2))
    resumed = jaxmc.resume(shutil.copy(FORMAT_1, tmp_path), steps=80)
    assert_same_run(resumed, jaxmc.sample(ising([0.3, 0.4]), chains=4, steps=80, warmup=10, seed=1))
    with xarray.open_dataset(FORMAT_1, group="posterior", engine="h5netcdf") as posterior:
        assert posterior["energy"].dims == ("chain", "draw", "beta")
        np.testing.assert_array_equal(
            posterior["energy"].sel(beta=np.float32(0.4)), run.trace["energy"][..., 1]
        )


def test_arviz_opens_it():
    import arviz  # slow to load

    assert arviz.from_netcdf(FORMAT_1).posterior["energy"].sizes["draw"] == 50


def test_bad_files_and_paths_are_named(tmp_path, capsys):
    data, path = FORMAT_1.read_bytes(), tmp_path / "run.nc"
    start = data.index(np.asarray(jaxmc.load(FORMAT_1).trace["energy"]).tobytes())
    flipped = data[:start] + bytes([data[start] ^ 1]) + data[start + 1 :]
    for content, cause in [
        (data[:-999], "truncated"),
        (flipped, "damaged"),
        (b"x\n1\n", "not a jaxmc"),
    ]:
        path.write_bytes(content)
        assert cause in command_refusal(capsys, "resume", path)
    assert "exists" in command_refusal(capsys, "run", "ising", "--out", path)
    assert path.read_bytes() == b"x\n1\n"
    assert "cannot write" in command_refusal(
        capsys, "run", "ising", "--out", tmp_path / "no" / "run.nc"
    )
    path.write_bytes(data)
    assert "at least 50" in command_refusal(capsys, "resume", path, "--steps", 10)
    with h5py.File(path, "r+") as file:
        file.attrs["jaxmc_format"] = 3
    assert "newer" in command_refusal(capsys, "resume", path)
    h5py.File(path, "w").close()
    assert "HDF5 file, but not" in command_refusal(capsys, "analyze", path)


@pytest.mark.thorough
def test_analyze_gives_derived_observables_and_reweights(tmp_path, capsys):
    path = tmp_path / "run.nc"
    size = ["--shape", "16x16", "--chains", 128, "--steps", 1500]
    ran = command_json(capsys, "run", "ising", *size, "--beta", 0.42, "--out", path)["results"][0]
    assert command_json(capsys, "analyze", path)["observables"] == ran["observables"]
    near, far = command_json(capsys, "analyze", path, "--reweight", 0.43, 0.1)["results"]
    for name, exact in near["exact"].items():
        found = near["observables"][name]
        assert abs(found["value"] - exact) < 4 * found["error"] < 0.06
    assert far["observables"]["energy"]["status"].startswith("not covered")


@pytest.mark.thorough
def test_bins_give_the_same_answers_as_the_trace():
    options = {"chains": 128, "steps": 2048, "seed": 1}
    full, binned = jaxmc.sample(ising(), **options), jaxmc.sample(ising(), bins=32, **options)
    assert (binned.bin_size, binned.trace["energy"].shape) == (64, (128, 32))
    for name in ("energy", "specific_heat", "binder"):
        expected, found = jax.device_get(full.estimate(name)), binned.estimate(name)
        assert found.value == pytest.approx(expected.value, rel=1e-5)
        assert found.error == pytest.approx(expected.error, rel=0.15)
    assert binned.estimate("energy").tau_int == pytest.approx(
        float(full.estimate("energy").tau_int), rel=0.3
    )


@pytest.mark.thorough
def test_stopping_rules_and_the_automatic_warmup():
    options = {"chains": 128, "steps": 10**9, "bins": 32, "seed": 1}
    run = jaxmc.sample(ising(), until_error=("energy", 1e-3), init="hot", warmup="auto", **options)
    assert_agrees(run.estimate("energy"), run.kernel.model.exact()["energy"], within=1e-3)
    assert run.estimate("energy").error > 0.6e-3
    assert 512 <= run.warmup <= 4096
    assert 0 < jaxmc.sample(ising(), max_seconds=1e-9, warmup=0, **options).steps < 10**9
