"""Checkpoints of a long trace, and file systems that lack something."""

import errno
import fcntl
import os
import stat

import numpy as np
import pytest
import xarray

import jaxmc
from jaxmc.engine import driver
from jaxmc.io.run_files import atomic, netcdf
from tests.engine.test_sample import Counter
from tests.helpers import assert_same_run

RANDOM = np.random.default_rng(0)
TRACE = {
    "x": RANDOM.normal(size=(8, 60_000, 2)).astype("f4"),
    "chain": (RANDOM.normal(size=(8, 60_000)) * 1j).astype("c8"),
}


def save(path, draws, state=(3,)):
    groups = {
        "posterior": {name: x[:, :draws] for name, x in TRACE.items()},
        "chains": {"state": np.full(state, draws), "one": np.array(draws), "none": np.zeros(0)},
    }
    atomic.replace(
        path,
        lambda file: netcdf.write(file, {"draws": draws}, groups, None),
        lambda file: netcdf.update(file, {"draws": draws}, groups),
    )
    found = netcdf.read(path)
    assert found.header["draws"] == draws
    np.testing.assert_equal(found.groups, groups)


@pytest.fixture
def written(monkeypatch):
    sizes, write = [], atomic._Unfailing.write
    monkeypatch.setattr(atomic._Unfailing, "write", lambda *a: sizes.append(write(*a)) or sizes[-1])
    return sizes


def test_only_new_draws_are_written_and_other_programs_read_them(tmp_path, written):
    with atomic.locked(path := tmp_path / "run.nc"):
        for draws in (50_000, 51_000, 52_000, 52_000, 53_001):
            written.clear()
            save(path, draws)
            assert (sum(written) < path.stat().st_size / 5) == (draws > 51_000)
        save(path, 60_000, state=(4,))
    assert os.listdir(tmp_path) == ["run.nc"]
    with atomic.locked(path):
        save(path, 60_000)
        save(path, 60_000)
        save(path, 60_000)
    with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        np.testing.assert_array_equal(posterior["draw"], np.arange(60_000))
        np.testing.assert_array_equal(posterior["x"], TRACE["x"])


def test_a_file_that_is_open_or_has_another_name_is_never_changed(tmp_path):
    with atomic.locked(path := tmp_path / "run.nc"):
        save(path, 10_000)
        os.link(path, backup := tmp_path / "backup.nc")
        save(path, 11_000)
        with atomic.unchanging(path) as reader:
            before = path.read_bytes()
            for draws in (12_000, 13_000, 14_000):
                save(path, draws)
            assert reader.read() == before
    assert netcdf.read(backup).header["draws"] == 10_000


def test_a_run_that_was_saved_bit_by_bit_resumes(tmp_path, monkeypatch):
    updates, update = [], netcdf.update
    monkeypatch.setattr(netcdf, "update", lambda *a: updates.append(update(*a)) or updates[-1])
    monkeypatch.setattr(netcdf, "_GROWS_FROM_BYTES", 1)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    options = {"chains": 3, "warmup": 0, "seed": 1}
    jaxmc.sample(Counter(), steps=6, out=tmp_path / "run.nc", checkpoint_seconds=0, **options)
    resumed = jaxmc.resume(tmp_path / "run.nc", Counter(), steps=10, checkpoint_seconds=0)
    assert_same_run(resumed, jaxmc.sample(Counter(), steps=10, **options))
    assert_same_run(resumed, jaxmc.load(tmp_path / "run.nc", Counter()))
    assert updates == [False] + [True] * 9  # the first spare has no records


def test_without_locks_links_or_a_folders_sync_it_warns_and_goes_on(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def sync(handle, fsync=os.fsync):
        return unsupported() if stat.S_ISDIR(os.fstat(handle).st_mode) else fsync(handle)

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr(os, "fsync", sync)
    with pytest.warns(RuntimeWarning) as caught, atomic.locked(path := tmp_path / "run.nc"):
        for draws in (10_000, 11_000, 12_000):
            save(path, draws)
    assert "cannot be locked" in str(caught[0].message)
    assert "cannot be synced" in str(caught[1].message)
