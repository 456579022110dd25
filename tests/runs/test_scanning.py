import os
import signal

import numpy as np
import pytest

import jaxmc
from jaxmc.io.run_files import recipes, run_file
from jaxmc.runs.checkpoints import Checkpoints
from tests.helpers import assert_same_run


def ising(size, betas, field=0.0):
    return jaxmc.lattice.Metropolis(jaxmc.models.Ising((size, size), beta=betas, field=field))


def scan(sizes, kernel_of=ising, **options):
    usual = {"temperature": [2.1, 2.3, 2.5], "chains": 32, "steps": 300, "seed": 1}
    return jaxmc.scan(kernel_of, sizes, **usual | options)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_more_sizes_leave_the_others_as_they_are(tmp_path):
    scan([8], out=tmp_path / "new")
    before = os.stat(tmp_path / "new/L8.nc")
    found, expected = scan([4, 8], out=tmp_path / "new"), scan([8, 4])
    assert os.stat(tmp_path / "new/L8.nc")[1:2] == before[1:2]  # a write would replace the inode
    assert repr(found) == repr(expected)
    for size in (4, 8):
        assert_same_run(found.runs[size], expected.runs[size])
    assert repr(jaxmc.Scan(map(jaxmc.load, (tmp_path / "new").glob("*.nc")))) == repr(found)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_stopped_scan_goes_on_and_can_be_lengthened(tmp_path, monkeypatch):
    save = Checkpoints.save

    def save_and_stop(keeper, job):
        save(keeper, job)
        if job.kernel.model.lattice.size == 64:
            keeper.on_signal(signal.SIGTERM, None)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Checkpoints, "save", save_and_stop)
        scan([4, 8], steps=200, out=tmp_path)
    assert run_file.read_header(tmp_path / "L8.nc")["progress"]["recorded"] < 200
    assert [run.steps for run in scan([4, 8], steps=200, out=tmp_path).runs.values()] == [200, 200]
    assert repr(scan([4, 8], out=tmp_path)) == repr(scan([4, 8]))


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"seed": 2}, "seed"),
        ({"seed": jaxmc.rng.Xoshiro(1)}, "generator"),
        ({"temperature": [2.1, 2.3, 2.6]}, "temperatures"),
        ({"chains": 16}, "chains"),
        ({"kernel_of": lambda size, betas: ising(size, betas, field=0.1)}, "kernel"),
    ],
)
def test_a_folder_of_another_scan_is_left_alone(changes, name, tmp_path):
    scan([8], out=tmp_path)
    before = (tmp_path / "L8.nc").read_bytes()
    for sizes in ([4, 8], [4]):
        with pytest.raises(FileExistsError, match=f"L8.nc is of a scan that differs in {name}"):
            scan(sizes, out=tmp_path, **changes)
    assert [path.name for path in tmp_path.glob("*.nc")] == ["L8.nc"]
    assert (tmp_path / "L8.nc").read_bytes() == before


def test_a_folder_goes_on_when_a_later_release_saves_more_arguments(tmp_path, monkeypatch):
    recipe = recipes.recipe

    def without_hits(value):
        return {name: x for name, x in recipe(value).items() if name != "hits"}

    with monkeypatch.context() as patch:
        patch.setattr(recipes, "recipe", without_hits)
        assert (
            "hits"
            not in scan([8], steps=200, out=tmp_path).runs[8].notes["scan"]["request"]["kernel"]
        )
    assert scan([8], out=tmp_path).runs[8].steps == 300


def test_overwriting_replaces_another_scan(tmp_path):
    scan([8], out=tmp_path, seed=2)
    scan([8], out=tmp_path, overwrite=True)
    assert_same_run(jaxmc.load(tmp_path / "L8.nc"), scan([8]).runs[8])


def test_sizes_share_no_random_numbers():
    runs = scan([4, 5], lambda _, betas: ising(8, betas)).runs
    energies = [np.ravel(run.trace["energy"][..., 0]) for run in runs.values()]
    assert abs(np.corrcoef(energies)[0, 1]) < 0.1


@pytest.mark.thorough
def test_a_scan_that_has_reached_its_error_stays_there(tmp_path):
    options = {"steps": 10**6, "until_error": ("energy", 0.01), "out": tmp_path}
    first = scan([4], **options).runs[4].steps
    assert first == scan([4], **options).runs[4].steps < 10**6


@pytest.mark.thorough
def test_a_scan_with_code_of_its_own_goes_on(tmp_path):
    class Own(jaxmc.models.Ising):
        pass

    def own(size, betas):
        return jaxmc.lattice.Metropolis(Own((size, size), beta=betas))

    options = {"out": tmp_path, "observe": lambda spins: {"corner": spins[0, 0] * spins[0, 1]}}
    scan([4], own, steps=100, **options)
    found = scan([4, 8], own, **options)
    assert found.runs[4].steps == 300
    corner, energy = (found.curve(name, 8, temperature=2.2) for name in ("corner", "energy"))
    assert abs(corner.value + energy.value / 2) < 4 * corner.error < 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sizes": 8}, "a list of linear sizes"),
        ({"sizes": [8, 8]}, "each size once"),
        ({"sizes": [8, 1]}, "each size"),
        ({"beta": [0.3, 0.4]}, "either beta or temperature"),
        ({"temperature": [2.0, 0]}, "above 0"),
        ({"temperature": "2:3:4"}, "real numbers"),
        ({"temperature": [2.0]}, "two or more temperatures"),
        ({"temperature": [2.0, 2.0]}, "each of them once"),
        ({"kernel_of": ising(8, 0.4)}, "must be a function"),
        ({"kernel_of": lambda size, betas: ising(size, betas).model}, "needs an update"),
        ({"kernel_of": lambda size, betas: ising(size, 1 / betas)}, "the betas that it is handed"),
        ({"ratio": "length_ratio"}, "unknown ratio"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"steps": 0}, "steps"),
        ({"chains": 2.5}, "chains"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        scan(**{"sizes": [4, 8], "out": tmp_path / "new"} | changes)
    assert not list(tmp_path.glob("new/*.nc"))
