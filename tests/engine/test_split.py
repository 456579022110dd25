"""One lattice on several devices."""

import re

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, models
from jaxmc._xla import slabs, tracing_for
from jaxmc.lattice import HeatBath, Lattice, Metropolis
from jaxmc.lattice.geometry.shifts import take_joined, take_nearby
from tests.helpers import assert_same_run, command_refusal

ISING = Metropolis(models.Ising((32, 32), beta=0.44))
OPTIONS = {"chains": 3, "steps": 4, "warmup": 1, "init": "hot", "seed": 1, "check_start": False}
CASES = {
    "packed": (ISING, "cpu", 4, 0),
    "packed glass in 3D": (HeatBath(models.SpinGlass((8, 4, 8), beta=0.5)), "tpu", 2, 0),
    "Potts, tempered, triangular": (
        jaxmc.Tempering(HeatBath(models.Potts(Lattice.triangular((6, 6)), beta=[0.5, 0.6]))),
        "cpu",
        2,
        0,
    ),
    "O(3), open": (Metropolis(models.ON(Lattice((8, 4), periodic=False), beta=1)), "gpu", 4, 1e-4),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", CASES)
def test_the_records_do_not_depend_on_the_split(name):
    kernel, platform, split, rounding = CASES[name]
    expected = jaxmc.sample(kernel, **OPTIONS)
    with tracing_for(platform):
        assert_same_run(jaxmc.sample(kernel, split=split, **OPTIONS), expected, rounding)


@pytest.mark.thorough
@pytest.mark.parametrize("rng", ["philox", "xoshiro"])
def test_a_run_resumes_with_another_split(tmp_path, rng):
    options = OPTIONS | {"seed": jaxmc.rng.named(rng, 1)}
    jaxmc.sample(ISING, split=4, out=tmp_path / "run.nc", **options)
    found = jaxmc.resume(tmp_path / "run.nc", steps=9, split=2, devices=4)
    expected = jaxmc.sample(ISING, **options | {"steps": 9})
    assert_same_run(found, expected)
    np.testing.assert_array_equal(found.positions, expected.positions)


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_only_the_ends_of_slabs_are_exchanged(platform):
    grid, mesh = Lattice((8, 3)), jax.sharding.Mesh(jax.devices(), slabs.AXIS)
    values, within = np.arange(48.0).reshape(2, 24), np.arange(48).reshape(2, 4, 6)

    def read(x):
        joined = take_joined([x, -x], within.swapaxes(0, 1).ravel())
        return [take_nearby(x, row) for row in grid.neighbours()], joined

    with tracing_for(platform), jax.set_mesh(mesh):
        x = jax.device_put(values, slabs.spec(2))
        program = jax.jit(read).lower(x).compile()
        near, joined = program(x)
    np.testing.assert_array_equal(near, values[:, grid.neighbours()].swapaxes(0, 1))
    expected = np.hstack([values, -values])[:, within.swapaxes(0, 1).ravel()]
    np.testing.assert_array_equal(joined, expected)
    sent = re.findall(r"\[([\d,]*)\]\S* (all-\w+|collective-permute)\(", program.as_text())
    assert {kind for _, kind in sent} == {"collective-permute"}
    assert sum(np.prod(list(map(int, shape.split(",")))) for shape, _ in sent) == 2 * 2 * 3


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (ISING, {"split": 0}, "at least 1"),
        (ISING, {"split": 3}, "must divide 16"),
        (ISING, {"split": 8}, "1 process with 4 devices cannot form groups of 8"),
        (ISING, {"split": 2, "devices": 3}, "3 devices cannot form groups of 2"),
        (lattice.SwendsenWang(ISING.model), {"split": 2}, "SwendsenWang cannot be split"),
        (Metropolis(models.Ising((5, 5), beta=0.4)), {"split": 2}, "odd periodic extents"),
    ],
)
def test_what_cannot_be_split_is_refused(kernel, options, message):
    with pytest.raises(ValueError, match=message):
        jaxmc.sample(kernel, **OPTIONS, **options)


def test_so_does_the_command_line(capsys):
    assert "cannot be split" in command_refusal(capsys, "run", "su2", "--split", 2)
