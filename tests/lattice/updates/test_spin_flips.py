import numpy as np
import pytest

import jaxmc
from jaxmc.lattice import HeatBath, Metropolis
from jaxmc.lattice.contract.model import reported
from jaxmc.lattice.storage.packed import PackedSpins
from jaxmc.models import Ising
from tests.helpers import BETA_C, assert_agrees

updates = pytest.mark.parametrize("update", [Metropolis, HeatBath])
SIZE = {"chains": 128, "steps": 1500}


def assert_exact(run, model, within):
    for name, value in model.exact().items():
        if name in within:
            assert_agrees(run.estimate(name), value, within=within[name])


@updates
@pytest.mark.parametrize(
    ("shape", "packed", "warmup"),
    [((16, 16), True, 4000), pytest.param((9, 10), False, 1000, marks=pytest.mark.thorough)],
)
def test_energy_and_specific_heat_match_kaufman(update, shape, packed, warmup):
    model = Ising(shape, beta=[0.3, BETA_C, 0.55])
    kernel = update(model)
    assert isinstance(kernel._storage, PackedSpins) == packed
    for start in ("hot", "cold"):
        run = jaxmc.sample(kernel, **SIZE, warmup=warmup, init=start, seed=1)
        assert_exact(run, model, {"energy": 0.004, "specific_heat": 0.02})
        assert run.estimate("energy").reliable.all()


@pytest.mark.parametrize(
    ("update", "shape", "field"),
    [
        (Metropolis, (5, 5), 0),
        (HeatBath, (4, 5), 0.2),
        (Metropolis, (4, 4), 0),  # a hot start meets stripes that plain Metropolis never leaves
        (Metropolis, (2, 2), 0),
        (Metropolis, (1, 5), -0.3),
        (Metropolis, (1, 1), 0.5),
        (HeatBath, (2, 2, 3), 0),
        (Metropolis, (16,), 0),
        (Metropolis, (20,), 0.3),  # packed, with a field
        (HeatBath, (20,), -0.3),
    ],
)
@pytest.mark.thorough
def test_all_observables_match_enumeration(update, shape, field):
    model = Ising(shape, beta=[0.05, 0.25, 0.4], field=field)
    run = jaxmc.sample(update(model), **SIZE, warmup=1000, init="hot", seed=2)
    for name in reported(model):
        estimate, value = run.estimate(name), model.exact()[name]
        if "constant" in estimate.status:  # one spin has |m| = 1
            np.testing.assert_allclose(estimate.value, value, atol=1e-6)
        else:
            assert_agrees(estimate, value, within=0.02)


@pytest.mark.thorough
def test_three_dimensions_match_the_high_temperature_series():
    # ln Z / V = ln 2 + 3 ln cosh(beta) + 3 t⁴ + 22 t⁶ + 187.5 t⁸ + …, with t = tanh(beta)
    betas = np.array([0.04, 0.08, 0.12])
    t = np.tanh(betas)
    series = -3 * t - (1 - t**2) * (12 * t**3 + 132 * t**5 + 1500 * t**7 + 19800 * t**9)
    for update in (Metropolis, HeatBath):
        run = jaxmc.sample(update(Ising((8, 8, 16), beta=betas)), **SIZE, seed=3)
        assert_agrees(run.estimate("energy"), series, within=3e-4)


def test_metropolis_is_ergodic_at_infinite_temperature():
    run = jaxmc.sample(Metropolis(Ising((16, 16), beta=[0, 1e-6, 1e-3])), **SIZE, seed=4)
    assert_agrees(run.estimate("energy"), [0, -2e-6, -2e-3], within=3e-4)
    assert_agrees(jaxmc.stats.estimate(256 * run.trace["magnetization"] ** 2), 1, within=0.005)


def test_metropolis_leaves_stripes_where_every_flip_is_free():
    model = Ising((16, 16), beta=[0.1, 0.3, 0.4])
    stripes = np.tile([1, -1], (16, 8))
    run = jaxmc.sample(Metropolis(model), **SIZE, init=stripes, seed=5)
    assert_exact(run, model, {"energy": 0.002})


def test_stripes_after_a_quench_are_reported():
    kernel = Metropolis(Ising((16, 16), beta=[0.3, 0.4, 2.0]))
    with pytest.warns(RuntimeWarning, match=r"of 128 chains \(.*\) are stuck in stripes"):
        run = jaxmc.sample(kernel, **SIZE, warmup=200, init="hot", seed=6)
    energy = run.estimate("energy")
    assert energy.reliable.tolist() == [True, True, False]
    named = int(energy.status[2].split()[2])
    assert run.trace["energy"][named, 0, 2] > -1.8


@pytest.mark.parametrize(
    ("pattern", "beta", "trapped"),
    [
        (lambda x, y: x < 8, 0.8, True),
        (lambda x, y: (x + y) % 32 < 16, 0.8, True),
        (lambda x, y: x < 8, 0.45, False),  # walls are part of equilibrium here
        (lambda x, y: (x < 4) & (y < 4), 0.8, False),
    ],
)
def test_what_counts_as_stripes(pattern, beta, trapped):
    spins = np.where(np.fromfunction(pattern, (32, 32)), -1, 1)
    assert any(Ising((32, 32), beta=beta).find_traps(spins).values()) == trapped


@pytest.mark.thorough
def test_a_chain_magnetized_against_the_field_is_reported():
    kernel = Metropolis(Ising((16, 16), beta=1.0, field=0.1))
    with pytest.warns(RuntimeWarning, match="against the field"):
        run = jaxmc.sample(kernel, chains=4, steps=10, init=-np.ones((16, 16)), seed=1)
    assert not run.estimate("magnetization").reliable
