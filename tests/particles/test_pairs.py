"""The loops over pairs, with and without cells, against sums in float64."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import _xla
from jaxmc.particles import Box, Displace, Fluid, HardCore, LennardJones
from jaxmc.particles.box import TURN
from jaxmc.particles.field import Field
from jaxmc.particles.fluid import room_of
from jaxmc.particles.structure import Ranges
from tests.helpers import assert_agrees
from tests.particles.helpers import distances, lennard_jones, moves, sampled

SIZES, DEPTHS = np.array([[1, 0.8], [0.8, 0.88]]), np.array([[1, 1.5], [1.5, 0.5]])
MIXTURE = LennardJones(1.5 * SIZES, epsilon=DEPTHS, sigma=SIZES)
thorough = pytest.mark.thorough
CASES = {
    "an even count": {"particles": [20, 14], "box": (3.5, 4, 4.5)},
    "cells": {"particles": [90, 47], "box": (12.5, 18), "cells": True},
    "an odd count": {"particles": [20, 13], "box": (3.5, 4, 4.5)},
    "an open box": {"activity": [0.2, 0.1], "box": 4},
    "cells in a slab": {"particles": [100, 50], "box": (9, 3.2, 9), "cells": True},
    "cells in an open box": {"activity": [0.2, 0.1], "box": (12.5, 13), "cells": True},
    "cells at fixed pressure": {"particles": [250, 150], "pressure": 1, "cells": True},
}


def total_energy(box):
    r, a, b = distances(box)
    return (lennard_jones(r, DEPTHS[a, b], SIZES[a, b]) * (r < 1.5 * SIZES[a, b])).sum()


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[thorough] * (k > 1)) for k, x in enumerate(CASES)]
)
def test_the_recorded_energy_is_that_of_the_last_box(name):
    fluid = Fluid(MIXTURE, temperature=1.5, **CASES[name])
    assert bool(room_of(fluid).grid) == ("cells" in name)
    run = sampled(moves(fluid), chains=3, steps=200, warmup=0)
    boxes = run.positions
    if fluid.particles:
        found = run.trace["energy"][:, -1] * boxes.count
    else:
        found = run.trace["energy_density"][:, -1] * boxes.volume
    np.testing.assert_allclose(
        found, [total_energy(boxes[k]) for k in range(3)], rtol=2e-5, atol=1e-4
    )
    assert 0.1 < np.ravel(run.acceptance)[0] < 0.95


@thorough
@pytest.mark.parametrize(
    ("potential", "given", "name", "within"),
    [
        pytest.param(
            LennardJones(1.5),
            {"particles": 100, "density": 0.5, "beta": 1},
            "energy",
            0.001,
            marks=pytest.mark.in_ci,
        ),
        (HardCore(), {"particles": 90, "packing": 0.5}, "pressure", 0.005),
        (LennardJones(1.5), {"activity": 0.3, "box": 13, "beta": 1}, "density", 0.001),
    ],
)
def test_cells_sample_what_all_pairs_do(potential, given, name, within):
    fluids = (Fluid(potential, dimensions=2, cells=x, **given) for x in (True, False))
    first, second = (sampled(moves(x, 0.5), 32, 20_000, warmup=500).estimate(name) for x in fluids)
    gap = jaxmc.Estimate(first.value - second.value, np.hypot(first.error, second.error))
    assert_agrees(gap, 0, within=within)


@thorough
@pytest.mark.parametrize("name", ["an open box", "cells"])
def test_the_program_of_a_gpu_makes_the_same_moves(name):
    kernel = moves(Fluid(MIXTURE, temperature=1.5, **CASES[name]))
    usual = sampled(kernel, chains=2, steps=3, warmup=0)
    with _xla.tracing_for("gpu"):
        other = sampled(kernel, chains=2, steps=3, warmup=0)
    np.testing.assert_allclose(other.trace["pressure"], usual.trace["pressure"], atol=1e-4)


@pytest.mark.parametrize(
    "given",
    [
        {"particles": 140, "packing": 0.76, "dimensions": 2},
        pytest.param({"particles": 32, "pressure": 300}, marks=thorough),
        pytest.param(
            {"particles": 1200, "packing": 0.76, "dimensions": 2, "cells": True}, marks=thorough
        ),
    ],
)
def test_hard_cores_never_overlap(given):
    boxes = sampled(moves(Fluid(HardCore(), **given), 0.03), 16, 10, thin=100, init="hot").positions
    assert 1 <= min(distances(boxes[k])[0].min() for k in range(16)) < 1.001


@pytest.mark.parametrize("length", np.float32([2.3, 7.77, 41.9]))
def test_rounding_admits_no_pair_that_just_overlaps(length):
    rng, aspect, diameter = np.random.default_rng(1), (1, 1.3, 2.7), np.float32(1.1)
    unit = float(length) / TURN * np.array(aspect)[:, None]
    arrows = rng.normal(size=(3, 100_000))
    arrows *= diameter * (1 + rng.uniform(-3e-6, 3e-6, 100_000)) / np.linalg.norm(arrows, axis=0)
    gaps = np.round(arrows / unit).astype(np.int32)
    field = Field(HardCore(diameter), length, aspect)
    energies = jax.jit(lambda x: field.energy(field.squared(x, 0 * x), None))(gaps)
    allowed = np.linalg.norm(gaps * unit, axis=0)[np.isfinite(energies)]
    assert 1 <= allowed.min() / float(diameter) < 1 + 1e-6


def test_a_far_corner_of_a_huge_box_keeps_its_digits():
    box = Box((20_000, 20_000), [[19_990, 19_990], [19_991.0003, 19_990]])
    kernel = Displace(Fluid(LennardJones(), box=box, beta=1), step_size=1e-4)
    found = jaxmc.evolve(kernel, chains=1, steps=5, at=[0], init=box, seed=1)
    np.testing.assert_allclose(found.trace["energy"], lennard_jones(1.0003) / 2, atol=1e-4)
    assert 0 < abs(found.positions.coordinates - box.coordinates).max() < 5e-4


def test_the_structure_of_a_box_is_that_of_its_pairs():
    box = Box((6, 7), np.random.default_rng(1).random((20, 2)) * 7, [0] * 12 + [1] * 8)
    both = ["pair_correlation", "structure_factor"]
    kernel = Displace(Fluid(MIXTURE, box=box, beta=1, measure=both))
    record = jax.jit(lambda rng: kernel.observe(kernel.init(rng, box)[0]))(jaxmc.rng.Philox(1))
    found = {
        k: x.function(*x.series(record))
        for k, x in kernel.derived().items()
        if "cor" in k or "str" in k
    }
    (r, a, b), edges = distances(box), np.linspace(0, 3, 101)
    for suffix, among in (("", a >= 0), ("_AB", a != b), ("_BB", a + b == 2)):
        exact = np.histogram(r[among], edges)[0] / among.sum() * 42 / np.diff(np.pi * edges**2)
        np.testing.assert_allclose(found[f"pair_correlation{suffix}"], exact, rtol=1e-4)

    waves = 2 * np.pi * (np.indices((61, 61)).reshape(2, -1).T - 30) / (6, 7)
    powers = abs(np.exp(1j * waves @ box.coordinates.T).sum(1)) ** 2 / 20
    lengths, ranges = np.linalg.norm(waves, axis=1), Ranges.of(MIXTURE, np.array([6, 7]), 20)
    shells = [(lengths // 0.25 == k) & (lengths > 0) for k in ranges.shells]
    np.testing.assert_allclose(ranges.waves, [lengths[x].mean() for x in shells])
    np.testing.assert_allclose(found["structure_factor"], [powers[x].mean() for x in shells], 1e-3)
