"""The flat histogram in the number of particles."""

import numpy as np
import pytest
from scipy.special import softmax

import jaxmc
from jaxmc.engine.records import Records
from jaxmc.particles import Coexistence, Fluid, LennardJones
from jaxmc.particles.coexistence import learning, phases
from tests.helpers import assert_agrees, assert_sure_of
from tests.particles.helpers import moves, sampled

COUNTS = np.arange(161)
KERNEL = Coexistence(LennardJones(), box=5, temperature=2, capacity=160)
ACTIVITY = float(KERNEL.kernel.parts[0].fluid.activity[0])


def peaks(distance):
    """Two normal ones of equal weight and unequal width, at an activity that is lower by e^0.3."""
    gas, liquid = (
        np.exp(-(((COUNTS - centre) / width) ** 2) / 2) / width
        for centre, width in ((80 - distance, 9), (80 + distance, 7))
    )
    return np.log(gas + liquid) - 0.3 * COUNTS


def test_equal_weights_and_not_equal_heights():
    found = phases.balanced(peaks(40))
    np.testing.assert_allclose(
        found[:4], [0.3, 40, 120, np.log(9 * (2 * np.pi) ** 0.5) + (40 / 9) ** 2 / 2], 1e-4
    )


def test_one_round_of_exact_chances_makes_the_weights_flat():
    slopes = np.diff(logs := peaks(40))
    chances = np.minimum(np.exp([[*slopes, -np.inf], [-np.inf, *-slopes]]), 1)
    gains, ends, _ = learning.improved(np.zeros(160), 1e4 * np.vstack([np.ones(161), chances]))
    weighted = logs + np.append(0, np.cumsum(gains))
    assert np.ptp(weighted[:130]) < 1.5 < weighted[120] - weighted[145]
    np.testing.assert_allclose(ends, [40, 120], atol=0.5)


def estimate_from(logs, name, trips=1, chains=32):
    """Of independent draws under flat weights."""
    counts = np.random.default_rng(1).choice(
        161, (chains, 4000), p=softmax(0.1 * (logs + 0.3 * COUNTS))
    )
    weights = 0.1 * (logs + 0.3 * COUNTS) - logs
    trips = np.zeros_like(counts) + trips * np.arange(4000)
    trace = {"particles": counts, "log_weight": weights[counts], "round_trips": trips}
    return KERNEL.estimate(name, Records(KERNEL, trace), lambda x: jaxmc.stats.estimate(trace[x]))


def test_the_errors_of_both_phases():
    assert_sure_of(estimate_from(peaks(40), "gas_density"), 40 / 125, within=0.001)
    assert_sure_of(estimate_from(peaks(40), "liquid_density"), 120 / 125, within=0.001)
    potential = 2 * (np.log(ACTIVITY) + 0.3)
    assert_sure_of(estimate_from(peaks(40), "chemical_potential"), potential, within=0.001)
    pressure = 2 / 125 * (np.log(9 * (2 * np.pi) ** 0.5) + (40 / 9) ** 2 / 2)
    assert_sure_of(estimate_from(peaks(40), "pressure"), pressure, within=0.002)


@pytest.mark.parametrize(
    ("logs", "options", "status"),
    [
        (
            -((COUNTS - 80.0) ** 2) / 800 - (COUNTS - 80.0) ** 4 / 1e6 - 0.3 * COUNTS,
            {},
            "one phase",
        ),
        (peaks(17), {}, "near critical"),
        (peaks(40), {"trips": 0}, "too few round trips"),
        (peaks(40), {"chains": 8}, "too few chains"),
    ],
)
def test_what_a_histogram_cannot_tell(logs, options, status):
    found = estimate_from(logs, "gas_density", **options)
    assert found.status.startswith(status)
    assert np.isnan(found.value) == (status == "one phase")


@pytest.mark.thorough
@pytest.mark.optimised
def test_a_small_box_against_a_plain_run_at_the_activity_found():
    potential = LennardJones(2, tail=True)
    kernel = Coexistence(potential, box=4.2, temperature=[1.12, 1.7])
    each = [
        jaxmc.sample(kernel, chains=32, steps=3000, thin=2, seed=seed, tune=True) for seed in (1, 2)
    ]
    for cold, hot in (run.estimate("gas_density").status for run in each):
        assert (cold, hot.partition(":")[0]) == ("ok", "one phase")
    run = jaxmc.merge(each)  # whose parts have different weights
    activity = np.exp(run.estimate("chemical_potential").value[0] / 1.12)
    plain = sampled(
        moves(Fluid(potential, box=4.2, activity=activity, temperature=1.12), 0.3),
        32,
        30_000,
        warmup=3000,
    )
    densities = np.asarray(plain.trace["density"], float)
    for name, side in (("gas_density", densities < 0.33), ("liquid_density", densities > 0.33)):
        mean, found = (
            jaxmc.stats.propagate(lambda a, b: a / b, side * densities, side * 1.0),
            run.estimate(name)[0],
        )
        assert_agrees(
            jaxmc.Estimate(mean.value, np.hypot(mean.error, found.error)), found.value, within=0.002
        )
    assert_agrees(jaxmc.stats.estimate(1.0 * (densities > 0.33)), 0.5, within=0.03)


@pytest.mark.thorough
def test_a_capacity_below_the_liquid_is_not_one_phase():
    kernel = Coexistence(LennardJones(2, tail=True), box=4.2, temperature=1, capacity=40)
    run = jaxmc.sample(kernel, chains=32, steps=300, seed=1)
    assert run.estimate("liquid_density").status.startswith("full")
