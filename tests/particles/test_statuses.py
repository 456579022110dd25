"""Runs whose honest answer is that they cannot tell, and requests that are refused."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc.mcmc import Cycle
from jaxmc.particles import (
    Box,
    Displace,
    Fluid,
    HardCore,
    InsertDelete,
    LennardJones,
    Pair,
    Rescale,
)
from tests.helpers import assert_sure_of, command_json
from tests.particles.helpers import distances, moves, of_two, sampled

LJ, thorough = LennardJones(), pytest.mark.thorough
TIGHT = Fluid(LennardJones(1, epsilon=0), box=(4, 5), activity=0.5, beta=1, capacity=16)


def test_a_full_box_has_a_status_wherever_it_is_read(capsys, tmp_path):
    run = sampled(moves(TIGHT), 16, 64, bins=8, out=(path := tmp_path / "run.nc"))
    assert {run.estimate(x).status.partition(":")[0] for x in ("density", "energy")} == {"full"}
    columns = command_json(capsys, "analyze", path, "--columns", "density")["observables"]
    assert columns["density"]["status"].startswith("full")


@thorough
def test_so_has_a_curve_from_then_on():
    found = jaxmc.evolve(moves(TIGHT), chains=64, steps=40, at=range(41), seed=1, init=Box((4, 5)))
    statuses = [x.partition(":")[0] for x in found.estimate("density").status]
    assert statuses[0] == "constant"
    assert set(statuses[statuses.index("full") :]) == {"full"}


@thorough
def test_a_crowded_cell_has_a_status():
    drop = Box((60, 60), 1.12 * np.indices((12, 12)).reshape(2, -1).T)
    fluid = Fluid(LJ, box=drop, temperature=0.3, cells=(4, 4), capacity=144)
    assert sampled(moves(fluid), 4, 50, init=drop).estimate("energy").status.startswith("full")


def test_rare_insertions_in_dense_discs():
    run = sampled(moves(Fluid(HardCore(), particles=30, packing=0.68, dimensions=2)), 16, 500)
    assert run.estimate("chemical_potential").status.startswith("rare insertions")


def sticky(r):
    return jnp.where(r < 1, jnp.inf, -4 * jnp.exp(-(r - 1) / 0.03))


@thorough
def test_a_shell_that_is_too_wide_and_its_remedy():
    def pressure(**shell):
        fluid = Fluid(Pair(sticky, 1.6), particles=8, box=(6, 6), beta=1, **shell)
        return sampled(moves(fluid, 1.0), 256, 6000, warmup=500).estimate("pressure")

    assert pressure().status.startswith("wide shell")
    assert pressure(shell=0.01).reliable
    two = Fluid(Pair(sticky, 1.6), particles=2, box=(3.3, 3.3), beta=1, shell=0.01)
    exact = of_two(sticky, 1.6, (3.3, 3.3), 1)["pressure"]
    assert_sure_of(
        sampled(moves(two, 2.0), 1024, 100_000, bins=64).estimate("pressure"), exact, within=0.01
    )


@thorough
@pytest.mark.parametrize("start", ["cold", "hot"])
def test_a_box_on_either_side_of_freezing_is_not_ok(start):
    def pressure(density):
        kernel = moves(Fluid(HardCore(), particles=256, density=density), 0.07 / density**2)
        return jaxmc.sample(
            kernel, chains=16, steps=4000, warmup=1500, init=start, seed=1
        ).estimate("pressure")

    assert pressure(1.0).status.startswith("start not forgotten")
    assert pressure(0.8).reliable


def test_the_scouts_of_a_crystal_are_a_fluid_and_neither_overlaps():
    kernel = Displace(Fluid(HardCore(), particles=108, density=1.05))
    assert kernel.scouting().start(None, "cold", None, 0)[0] == "hot"
    assert kernel.scouting().start(None, "hot", None, 0)[0] == "cold"
    for start, orderly in (("cold", True), ("hot", False)):
        box = jaxmc.evolve(
            Displace(kernel.fluid, 1e-6), chains=1, steps=1, init=start, seed=1
        ).positions[0]
        bragg = abs(np.exp(12j * np.pi * box.coordinates / box.sides).mean(0)).max()
        assert (distances(box)[0].min() >= 1, bragg > 0.99, bragg < 0.5) == (
            True,
            orderly,
            not orderly,
        )


def fluid(potential=LJ, **changes):
    return Fluid(potential, **{"particles": 200, "density": 0.5, "beta": 1} | changes)


def spheres(**given):
    return Displace(Fluid(HardCore(), **given))


NPT, OPEN = {"density": None, "pressure": 1}, {"particles": None, "density": None, "box": 6}
FEW = {"chains": 2, "steps": 2, "seed": 1}
PAIR = Box((3, 3, 3), [[0, 0, 0], [2.5, 0, 0]])
REFUSALS = {
    r"half of the box's shortest side, 2: use at least 63 particles": lambda: fluid(particles=32),
    r"above the densest, 0.7405, which is a density of 1.4142": lambda: spheres(
        particles=32, density=1.5
    ),
    r"above the densest, 0.9069": lambda: spheres(particles=32, packing=0.91, dimensions=2),
    r"33 particles cannot be placed in this box above a packing of 0.6399": lambda: jaxmc.sample(
        spheres(particles=33, packing=0.7), **FEW
    ),
    "give one of density and pressure": lambda: fluid(pressure=1),
    "either the number of particles, or their activity": lambda: fluid(activity=1),
    "an activity needs a box": lambda: fluid(particles=None, density=None, activity=1),
    "this potential has none": lambda: fluid(density=None, packing=0.3),
    "hard cores have no temperature": lambda: fluid(HardCore(), beta=2),
    "the potential is for 1": lambda: fluid(particles=[100, 100]),
    "pressure must be greater than 0": lambda: fluid(density=None, pressure=-1),
    "use jaxmc.over": lambda: fluid(density=[0.4, 0.5]),
    "cells need a side over four times 2.5": lambda: fluid(cells=True),
    "cells must be wider than the cutoff": lambda: fluid(cells=(4, 4, 4)),
    "symmetric matrix": lambda: LennardJones(sigma=[[1, 2], [3, 4]]),
    "numbers of species differ": lambda: LennardJones(sigma=[1, 2], epsilon=[1, 2, 3]),
    "cut, and not shifted": lambda: LennardJones(shift=True, tail=True),
    "falls faster": lambda: fluid(Pair(lambda r: r**-3, 2, tail=True)),
    "is nan at r = ": lambda: Pair(lambda r: jnp.log(r - 1), 2),
    "infinite only in a core": lambda: Pair(lambda r: jnp.where(abs(r - 1) < 0.1, jnp.inf, 0), 2),
    "over 8 steps": lambda: Pair(lambda r: jnp.floor(10 * r), 2),
    "use jax.numpy and jnp.where": lambda: Pair(lambda r: 1 if r < 1 else 0, 2),
    "Rescale needs a Fluid with a pressure": lambda: Rescale(fluid()),
    "InsertDelete needs a Fluid with an activity": lambda: InsertDelete(fluid()),
    r"at fixed pressure, use mcmc.Cycle": lambda: jaxmc.sample(Displace(fluid(**NPT)), **FEW),
    r"InsertDelete\(fluid\)": lambda: jaxmc.sample(Displace(fluid(activity=0.1, **OPEN)), **FEW),
    "of one Fluid": lambda: jaxmc.sample(Cycle([Displace(fluid(beta=x)) for x in (1, 2)]), **FEW),
    "Multicanonical is not for particles": lambda: jaxmc.sample(
        jaxmc.Multicanonical(Displace(fluid())), **FEW
    ),
    "PopulationAnnealing is not for particles": lambda: jaxmc.sample(
        jaxmc.PopulationAnnealing(Displace(fluid())), **FEW
    ),
    "^Annealing is not for particles": lambda: jaxmc.sample(
        jaxmc.Annealing(Displace(fluid()), [1, 2]), **FEW
    ),
    "squeezes hard cores": lambda: jaxmc.evolve(
        Displace(jaxmc.over(lambda x: spheres(particles=32, density=x).fluid, x=[0.3, 0.5])), **FEW
    ),
    "0 and 1 of a start overlap: they are 0.5 apart": lambda: jaxmc.sample(
        spheres(box=PAIR), init=PAIR, **FEW
    ),
    r"a start has \[2\] particles": lambda: jaxmc.sample(Displace(fluid()), init=PAIR, **FEW),
    "a start's sides must be as": lambda: jaxmc.sample(
        spheres(particles=2, box=(3, 3, 4)), init=PAIR, **FEW
    ),
    "must be a particles.Box": lambda: jaxmc.sample(
        Displace(fluid()), init=np.zeros((200, 3)), **FEW
    ),
    "unknown start 'up'": lambda: jaxmc.sample(Displace(fluid()), init="up", **FEW),
    "2 or 3 sides": lambda: Box((1,)),
    "a scan needs an update of a lattice model": lambda: jaxmc.scan(
        lambda size, betas=(1, 2): Displace(fluid(beta=betas)), [4, 8], **FEW
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize(
    ("function", "steps"),
    [
        (lambda r: 4 * (r**-12 - r**-6), []),
        (lambda r: jnp.maximum(1 - r, 0), []),
        (lambda r: jnp.where(r < 1.25, 0.01, 0) + r**-12, [(1.25, 0.01)]),
        (lambda r: jnp.where(r < 0.9, 1e9, -jnp.exp(-r)), [(0.9, np.inf)]),
        (
            lambda r: jnp.where(r <= 1, jnp.inf, jnp.where(r < 1.05, -2, 0)),
            [(1, np.inf), (1.05, -2)],
        ),
    ],
)
def test_the_steps_of_a_potential_are_found(function, steps):
    found = [np.ravel(step[:2]) for step in Pair(function, 2, shift=True)._steps]
    np.testing.assert_allclose(found, steps, rtol=1e-5)
