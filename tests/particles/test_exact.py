"""The ideal gas, two particles, the second virial coefficient, and agreement between ensembles."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxmc
from jaxmc.particles import Fluid, HardCore, LennardJones, Pair
from tests.helpers import assert_agrees, assert_sure_of
from tests.particles.helpers import excluded, lennard_jones, moves, of_two, sampled, terraces

IDEAL = LennardJones(0.2, epsilon=0)
thorough = pytest.mark.thorough


def test_an_ideal_gas_at_fixed_volume_has_no_structure():
    both = ["pair_correlation", "structure_factor"]
    fluid = Fluid(LennardJones(1, epsilon=0), particles=7, box=(3, 4, 5), beta=0.5, measure=both)
    run = sampled(moves(fluid, 3.0), steps=1000)
    np.testing.assert_allclose(run.estimate("pressure").value, 2 * 7 / 60, rtol=1e-6)
    np.testing.assert_allclose(run.estimate("chemical_potential").value, 2 * np.log(7 / 60), 1e-6)
    assert_agrees(run.estimate("pair_correlation")[20:], 1, within=0.06)
    assert_agrees(run.estimate("structure_factor"), 1, within=0.006)
    assert run.estimate("density").status == "ok"


def test_an_ideal_gas_at_fixed_pressure():
    run = sampled(moves(Fluid(IDEAL, particles=8, pressure=0.3, temperature=2), 1.0, 0.8))
    assert_sure_of(run.estimate("density"), 0.15, within=0.0005)
    assert_sure_of(run.estimate("volume"), 9 / 8 / 0.15, within=0.03)
    assert_sure_of(run.estimate("compressibility"), 1 / 0.3, within=0.04)
    assert_sure_of(run.estimate("heat_capacity"), 9 / 8, within=0.015)
    assert_sure_of(run.estimate("chemical_potential"), 2 * np.log(0.15), within=0.006)


def test_an_ideal_mixture_at_fixed_activity():
    potential = LennardJones(0.2, epsilon=[0, 0])
    run = sampled(
        moves(Fluid(potential, box=(4, 5), activity=[0.1, 0.3], temperature=2)), steps=1000
    )
    assert_sure_of(run.estimate("density_A"), 0.1, within=0.0005)
    assert_sure_of(run.estimate("density_B"), 0.3, within=0.001)
    assert_sure_of(run.estimate("pressure"), 0.8, within=0.002)
    assert_sure_of(run.estimate("compressibility"), 1 / 0.8, within=0.01)


@thorough
def test_an_ideal_gas_with_more_slots_than_a_step_tries():
    fluid = Fluid(IDEAL, box=(40, 40), activity=0.6, beta=1, capacity=1400)
    run = sampled(jaxmc.particles.InsertDelete(fluid), 16, 300)
    assert_sure_of(run.estimate("density"), 0.6, within=0.001)
    assert_sure_of(run.estimate("compressibility"), 1 / 0.6, within=0.08)


def cut_at(cutoff, **parameters):
    return lambda r: lennard_jones(r, **parameters) - lennard_jones(cutoff, **parameters)


CROSS = functools.partial(lennard_jones, epsilon=1.5, sigma=0.9)
PAIRS = {
    "cut": (lambda: LennardJones(1.4), lennard_jones, 1.4, (2.8, 3, 3.3)),
    "steps": (lambda: Pair(terraces, 1.6), terraces, 1.6, (3.8, 4.2)),
    "discs": (HardCore, lambda r: np.inf, 1, (2.5, 2.9)),
    "shifted": (lambda: LennardJones(1.4, shift=True), cut_at(1.4), 1.4, (3, 3)),
    "spheres": (HardCore, lambda r: np.inf, 1, (2.1, 2.1, 2.3)),
    "one's own": (lambda: Pair(CROSS, 1.4), CROSS, 1.4, (3, 3, 3)),
    "a mixture": (lambda: LennardJones(1.4, epsilon=[1, 2.25], sigma=[1, 0.8]), CROSS, 1.4, (3, 3)),
    "unequal discs": (lambda: HardCore([0.8, 1.2]), lambda r: np.inf, 1, (2.5, 2.9)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[thorough] * (k > 2)) for k, x in enumerate(PAIRS)]
)
def test_two_particles(name):
    build, energy, cutoff, sides = PAIRS[name]
    potential = build()
    beta, counts = (
        1 if isinstance(potential, HardCore) else 1.3,
        [2, [1, 1]][len(potential.cutoff) - 1],
    )
    run = sampled(moves(Fluid(potential, particles=counts, box=sides, beta=beta), 2.0), 256, 6000)
    for observable, exact in of_two(energy, cutoff, sides, beta).items():
        if exact:
            assert_sure_of(run.estimate(observable), exact, within=0.012 * abs(exact))


def tail_of(cutoff):
    """The textbook's energy for one particle, over the density."""
    return 8 / 3 * np.pi * (cutoff**-9 / 3 - cutoff**-3)


def test_a_tail_gives_the_textbooks_energy_and_pressure():
    box = jaxmc.particles.Box((5, 5, 5), [[0, 0, 0], [1.1, 0, 0], [3, 3, 3]])
    found = []
    for potential in (
        LennardJones(2),
        LennardJones(2, tail=True),
        Pair(lennard_jones, 2, tail=True),
    ):
        kernel = moves(Fluid(potential, box=box, beta=1))
        found.append(jaxmc.evolve(kernel, chains=1, steps=1, at=[0], init=box, seed=1).trace)
    density, virial = 3 / 125, 24 * (2 * 1.1**-12 - 1.1**-6)
    np.testing.assert_allclose(found[0]["energy"], lennard_jones(1.1) / 3, rtol=1e-5)
    np.testing.assert_allclose(found[0]["virial_pressure"], density + virial / 375, rtol=1e-5)
    gains = {
        "energy": density * tail_of(2),
        "pressure": density**2 * tail_of(2),
        "virial_pressure": 16 / 3 * np.pi * density**2 * (2 / 3 * 2.0**-9 - 2.0**-3),
    }
    for trace in found[1:]:
        for name, gain in gains.items():
            np.testing.assert_allclose(trace[name] - found[0][name], gain, rtol=1e-4)


def test_two_particles_with_a_tail_at_fixed_pressure_meet_the_limit_of_their_box():
    fluid = Fluid(LennardJones(1.2, tail=True), particles=2, pressure=0.06, temperature=0.8)
    found = sampled(moves(fluid, 2.0, 1.0), 128, 4000).estimate("density")
    lost = excluded(lennard_jones, 1.2, 3, 1.25)

    def moment(power):
        def weight(v):
            return v**power * v * (v - lost) * np.exp(-1.25 * (0.06 * v + 4 * tail_of(1.2) / v))

        return quad(weight, 2.4**3, np.inf)[0]

    assert_agrees(found, 2 * moment(-1) / moment(0), within=0.0002)
    assert found.status.startswith("small box")


@thorough
def test_the_second_virial_coefficient_of_a_square_well():
    well = Pair(lambda r: jnp.where(r < 1, np.inf, -1), 1.5)
    run = sampled(moves(Fluid(well, particles=32, density=0.002, beta=1), 10.0), 128, 20_000)
    exact = 2 * np.pi / 3 * (1 - (np.e - 1) * (1.5**3 - 1)) * 31 / 32
    second = jaxmc.stats.propagate(lambda p: (p / 0.002 - 1) / 0.002, run.trace["pressure"])
    assert_sure_of(second, exact, within=0.15)


SMALL = LennardJones(1.6, epsilon=[1, 0.6], sigma=[1, 0.8], tail=True)


def test_test_particles_find_the_activity_of_each_species():
    run = sampled(moves(Fluid(SMALL, box=3.6, activity=[0.1, 0.2], temperature=2), 0.5), 32, 1500)
    assert_sure_of(run.estimate("chemical_potential_A"), 2 * np.log(0.1), within=0.015)
    assert_sure_of(run.estimate("chemical_potential_B"), 2 * np.log(0.2), within=0.015)


@thorough
def test_the_three_ensembles_agree():
    """They differ by terms in 1 / N, which are below these errors for a gas of 300."""
    given, options = {"potential": LennardJones(2, tail=True), "temperature": 2}, {"warmup": 600}
    closed = sampled(moves(Fluid(particles=300, density=0.3, **given), 1.0), 32, 700, **options)
    pressure, potential = (closed.estimate(x) for x in ("pressure", "chemical_potential"))
    squeezed = Fluid(particles=300, pressure=float(pressure.value), **given)
    opened = Fluid(box=10, activity=float(np.exp(potential.value / 2)), **given)
    for fluid in (squeezed, opened):
        run = sampled(moves(fluid, 1.0, 0.1), 32, 700, **options)
        for name in ("density", "energy", "pressure", "chemical_potential", "heat_capacity"):
            if name != "heat_capacity" or fluid is opened:
                ours, theirs = run.estimate(name), closed.estimate(name)
                assert ours.reliable
                allowed = 0.08 if name == "heat_capacity" else 0.012
                assert abs(ours.value / theirs.value - 1) < allowed, name


@thorough
def test_the_pressure_of_hard_discs_is_the_one_imposed():
    fluid = Fluid(HardCore(), particles=24, pressure=2, dimensions=2)
    run = sampled(moves(fluid, 0.4, 0.05), 128, 20_000, warmup=1000)
    assert_sure_of(run.estimate("pressure"), 2, within=0.004)
