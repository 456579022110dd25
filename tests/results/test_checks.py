"""What a run knows against an estimate that its records alone would pass."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.cli.output import summary
from jaxmc.mcmc.description import describe
from jaxmc.results import checks
from tests.helpers import assert_agrees


class Mistaken(models.Ising):
    def exact_at(self, beta):
        return {"energy": super().exact_at(beta)["energy"] + 0.02}


class Modified(models.Ising):
    def energy(self, position):
        return super().energy(position)


@pytest.mark.thorough
def test_an_exact_value_far_away_is_never_beside_ok():
    model = Mistaken((16, 16), beta=0.3)
    run = jaxmc.sample(lattice.Metropolis(model), chains=64, steps=500, seed=1)
    for rung in (*summary.simulated(run), *summary.reweighted(run, [0.301], {})):
        assert rung.estimates["energy"].status.startswith("contradicts the exact value")
        assert rung.estimates["abs_magnetization"].status == "ok"


def test_the_exact_values_of_a_parent_class_do_not_judge_another_hamiltonian():
    assert "energy" in describe(lattice.Metropolis(models.Ising((4, 4), beta=0.3))).exact()
    assert describe(lattice.Metropolis(Modified((4, 4), beta=0.3))).exact() == {}


@pytest.mark.thorough
@pytest.mark.parametrize("bins", [None, 32])
def test_fluctuations_near_the_last_digit_of_a_record_are_flagged(bins):
    kernel = lattice.HeatBath(models.ON((8, 8), beta=[100, 1e6]))
    run = jaxmc.sample(kernel, chains=32, steps=1024, bins=bins, seed=1)
    sound, rounded = run.estimate("specific_heat")
    assert_agrees(sound, 63 / 64, within=0.02)
    assert sound.reliable
    assert abs(rounded.value - 63 / 64) > 4 * rounded.error
    assert rounded.status.startswith("rounding")
    assert run.estimate("energy").status[1].startswith("rounding")


@pytest.mark.thorough
def test_chains_that_stall_in_a_funnel_are_not_ok():
    def funnel(x):
        return -(x[0] ** 2) / 18 - (x[1:] ** 2 * jnp.exp(-x[0]) + x[0]).sum() / 2

    def square(x):
        return {"square": x[0] ** 2}

    options = {"chains": 64, "steps": 2000, "init": np.zeros(10), "observe": square}
    runs = (jaxmc.sample(mcmc.HMC(funnel, 0.3), seed=seed, **options) for seed in range(8))
    # Without the divergences, which would come first.
    found = [dataclasses.replace(run, _faults=None).estimate("square") for run in runs]
    assert not any(one.reliable for one in found)
    assert any("stalls" in one.status and one.value < 9 - 4 * one.error for one in found)


def test_a_sticky_state_is_no_stall_once_it_is_often_seen():
    def with_stalls(count):
        x = np.random.default_rng(0).normal(size=(64, 2000))
        x[7 : 7 + count, 100:600] = 0
        stalls = checks.find_stalls({"x": x}, np.array(0.8), 1)
        return stalls.records[0], stalls.chain[0]

    assert with_stalls(1) == (500, 7)
    assert with_stalls(0)[0] == with_stalls(40)[0] == 0


@pytest.mark.thorough
def test_a_run_estimates_the_polyakov_loop():
    model = models.Gauge((2, 24), beta=1, n=1, special=False)

    def loop(links):
        return {"loop": model.polyakov_loop(links)}

    run = jaxmc.sample(lattice.HeatBath(model), chains=32, steps=500, observe=loop, seed=1)
    found = run.estimate("loop")
    assert np.iscomplexobj(found.value)
    assert found.reliable
    assert abs(found.value) < 4 * found.error < 0.02
