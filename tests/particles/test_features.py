"""Particles with the rest of the library."""

import jax
import numpy as np
import pytest

import jaxmc
from jaxmc import mcmc
from jaxmc.particles import Box, Coexistence, Displace, Fluid, HardCore, LennardJones, Pair, Rescale
from tests.helpers import assert_same_run, assert_sure_of
from tests.particles.helpers import excluded, lennard_jones, moves, of_two, sampled, terraces

thorough = pytest.mark.thorough
LJ, IDEAL = LennardJones(1.4), LennardJones(0.2, epsilon=0)


def two(beta=1.3, side=3.0, potential=LJ):
    return Fluid(potential, particles=2, box=(side, side), beta=beta)


def exact(beta=1.3, side=3.0, name="energy"):
    return of_two(lennard_jones, 1.4, (side, side), beta)[name]


def tempered(fluid, *sizes):
    run = sampled(jaxmc.Tempering(moves(fluid, *sizes)), 64, 4000)
    assert 0.02 < run.trace["swap_rate"].mean() < 0.98
    return run


def test_tempering_in_beta_and_in_the_box():
    fluid = jaxmc.over(lambda side: two([0.5, 2], side), side=[2.9, 3.6])
    expected = [exact(beta, side) for side in (2.9, 3.6) for beta in (0.5, 2)]
    assert_sure_of(tempered(fluid, 1.5).estimate("energy"), expected, within=0.001)


@thorough
@pytest.mark.in_ci
def test_tempering_in_beta_at_fixed_pressure():
    run = tempered(Fluid(IDEAL, particles=8, pressure=0.3, beta=[1, 1.3, 1.6]), 1.0, 0.8)
    assert_sure_of(run.estimate("density"), [0.3, 0.39, 0.48], within=0.001)


@thorough
@pytest.mark.parametrize("name", ["pressure", pytest.param("activity", marks=pytest.mark.in_ci)])
def test_tempering_in_the_pressure_or_the_activity(name):
    rest = {"particles": 8} if name == "pressure" else {"box": (4, 5)}
    fluid = jaxmc.over(lambda x: Fluid(IDEAL, beta=2, **{name: x}, **rest), x=[0.3, 0.4, 0.55])
    run, densities = (
        tempered(fluid, 1.0, 0.8),
        np.array([0.3, 0.4, 0.55]) * (1 + (name == "pressure")),
    )
    assert_sure_of(run.estimate("density"), densities, within=0.002)
    assert_sure_of(run.estimate("compressibility"), 2 / densities, within=0.06)


@thorough
def test_tempering_in_beta_leaves_the_activity_alone():
    fluid = Fluid(LJ, box=(4, 4), activity=0.15, beta=[0.5, 0.8, 1.1])
    found = tempered(fluid, 0.8).estimate("chemical_potential")
    assert_sure_of(found, np.log(0.15) / np.array([0.5, 0.8, 1.1]), within=0.01)


@thorough
def test_tempering_in_the_packing_of_discs():
    sides = [2.5, 2.8, 3.2]
    run = tempered(jaxmc.over(lambda side: two(1, side, HardCore()), side=sides), 1.5)
    expected = [1 / x**2 + 1 / (x**2 - np.pi) for x in sides]
    assert_sure_of(run.estimate("pressure"), expected, within=0.004)


@thorough
def test_a_parameter_of_ones_own_potential():
    fluid = jaxmc.over(lambda depth: two(1, 4.0, Pair(terraces, 1.6, depth=depth)), depth=[0.5, 2])
    expected = [of_two(lambda r, x=x: terraces(r, x), 1.6, (4, 4), 1)["pressure"] for x in (0.5, 2)]
    assert_sure_of(tempered(fluid, 1.5).estimate("pressure"), expected, within=0.004)


@thorough
@pytest.mark.optimised
def test_a_chosen_ladder_gives_the_free_energy():
    run = sampled(jaxmc.Tempering(moves(two([0.5, 3]), 1.5), rungs=3), tune=True)
    logs = np.log([9 - excluded(lennard_jones, 1.4, 2, x) for x in np.asarray(run.kernel.betas)])
    assert_sure_of(run.estimate("log_partition")[1:], logs[1:] - logs[0], within=0.003)


@thorough
def test_a_mixture_of_moves_in_bins_until_an_error():
    fluid = Fluid(IDEAL, particles=8, pressure=0.3, beta=1)
    kernel = mcmc.Mixture([Displace(fluid), mcmc.Repeat(Rescale(fluid, 0.8), 2)])
    run = sampled(kernel, steps=10**6, bins=64, until_error=("density", 0.001))
    assert run.steps < 10**5
    assert_sure_of(run.estimate("density"), 0.3, within=0.001)
    assert_sure_of(run.estimate("compressibility"), 1 / 0.3, within=0.08)


@thorough
@pytest.mark.optimised
def test_tuning_finds_both_step_sizes():
    fluid = Fluid(HardCore(), particles=32, pressure=3, dimensions=2)
    tuned = jaxmc.tune(moves(fluid, 0.01, 1e-3), seed=1)
    rates = sampled(tuned.kernel, 16, 500, init=tuned.positions[0]).acceptance
    assert ((rates > 0.15) & (rates < 0.6)).all()


@thorough
def test_a_schedule_of_boxes_ends_in_the_last():
    fluid = jaxmc.over(lambda side: two(side=side), side=[3, 4])
    found = jaxmc.evolve(moves(fluid, 2.0), chains=4000, steps=40, seed=1)
    assert_sure_of(found.estimate("energy")[1:], [exact(side=3), exact(side=4)], within=0.005)
    np.testing.assert_array_equal(found.positions.sides, 4)
    assert found.names == ["energy", "pressure", "virial_pressure"]


@thorough
def test_one_chain_in_a_loop_of_ones_own_is_the_runs():
    kernel, rng = moves(Fluid(LJ, box=(4, 4), activity=0.2, beta=1)), jaxmc.rng.Xoshiro(1)
    run = sampled(kernel, 20, 5, warmup=0, seed=rng, observe=lambda box: {"count": box.count})
    state, own = kernel.init(rng.split(20)[17], None)
    trace = jax.jit(lambda *x: mcmc.run(kernel, *x, 5))(own, state)[1]
    np.testing.assert_allclose(trace["pressure"], run.trace["pressure"][17], atol=1e-5)
    np.testing.assert_allclose(16 * run.trace["density"], run.trace["count"], rtol=1e-6)


PAIR = Box((3.1, 3.1), [[0, 0], [1.2, 0]])
MIXED = LennardJones(1.4, sigma=[1, 0.9], tail=True)
SAVED = {
    "from a box": (lambda: moves(two(side=3.1)), {"init": PAIR}),
    "scouts and tuning": (lambda: moves(two()), {"check_start": True, "tune": True}),
    "a ladder of open boxes": (
        lambda: jaxmc.Tempering(
            moves(
                jaxmc.over(
                    lambda z: Fluid(MIXED, box=3, activity=[z, 0.1], beta=[0.5, 1]), z=[0.1, 0.3]
                )
            )
        ),
        {},
    ),
    "cells at fixed pressure": (
        lambda: moves(Fluid(HardCore(), particles=200, pressure=2, box=(2, 3), cells=True)),
        {},
    ),
    "densities, with structure": (
        lambda: moves(
            jaxmc.over(
                lambda x: Fluid(HardCore(), particles=30, density=x, measure="structure_factor"),
                x=[0.2, 0.7],
            )
        ),
        {"bins": 2},
    ),
    "coexistence": (lambda: Coexistence(LJ, box=3, temperature=[1, 2]), {"chains": 32}),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[thorough] * (k > 0)) for k, x in enumerate(SAVED)]
)
@pytest.mark.optimised
def test_a_run_file_resumes_without_its_kernel(name, tmp_path):
    build, options = SAVED[name]
    options = {"chains": 4, "warmup": 4} | options
    sampled(build(), steps=4, out=(path := tmp_path / "run.nc"), **options)
    whole = sampled(build(), steps=12, **options)
    assert_same_run(jaxmc.resume(path, steps=12), whole)
    assert jax.tree.structure(jaxmc.load(path).kernel) == jax.tree.structure(whole.kernel)


@thorough
def test_devices_share_the_chains_and_runs_merge():
    kernel = moves(two(), 1.5)
    one, several = (sampled(kernel, 64, 500, devices=x) for x in (1, 2))
    np.testing.assert_allclose(
        one.trace["energy"][:, :20], several.trace["energy"][:, :20], atol=1e-5
    )
    merged = jaxmc.merge([one, sampled(kernel, 64, 500, seed=2)])
    assert_sure_of(merged.estimate("energy"), exact(), within=0.0015)
    assert merged.to_xarray()["energy"].shape == (128, 500)
    with pytest.raises(ValueError, match="cannot be split"):
        sampled(kernel, split=2)
