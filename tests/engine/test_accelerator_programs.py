"""The programs and the driver of an accelerator, run on a CPU, give a CPU's results."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc._xla import tracing_for
from jaxmc.engine import blocks, driver, plan, programs
from tests.engine.test_sample import Counter
from tests.helpers import assert_same_run
from tests.lattice.storage.test_weighted import COMPLETE

pytestmark = pytest.mark.thorough

SPINS = models.ON((4, 4), beta=[0.8, 1.2])
SMALL = lattice.Metropolis(models.Ising((4, 4), beta=[0.2, 0.5]))
WALK = mcmc.RandomWalk(lambda x: -jnp.sum(x**2) / 2)


def of_every_type(spins):
    return {
        "byte": spins[0],
        "flag": spins[0, 0] > 0,
        "complex": 1j * spins[1, 1],
        "none": spins[:0],
    }


CASES = {
    "packed, with two launches for a sum": (
        "gpu",
        lattice.Metropolis(models.Ising((1024, 1024), beta=0.4)),
        {"chains": 1},
    ),
    "packed, on a TPU": ("tpu", lattice.Metropolis(models.SpinGlass((8, 8), beta=0.5)), {}),
    "Potts, observed": (
        "gpu",
        lattice.Metropolis(models.Potts(lattice.Lattice((4, 6), periodic=False), beta=1)),
        {"observe": of_every_type},
    ),
    "a graph": ("gpu", lattice.Metropolis(models.Ising(COMPLETE, beta=0.1)), {"chains": 16}),
    "clusters": ("gpu", lattice.SwendsenWang(models.Ising((5, 6), beta=0.4)), {}),
    "vectors": (
        "gpu",
        mcmc.Cycle([lattice.HeatBath(SPINS), lattice.Overrelaxation(SPINS)]),
        {"steps": 2, "warmup": 0},
    ),
    "rejection": ("gpu", lattice.HeatBath(models.ON((4,), beta=2, components=2)), {"chains": 16}),
    "multicanonical": ("gpu", jaxmc.Multicanonical(SMALL), {"chains": 16}),
    "an anneal": ("gpu", jaxmc.Annealing(SMALL.rung(0), [0.1, 0.9, 0.4], sweeps=2), {}),
    "a population": ("gpu", jaxmc.PopulationAnnealing(SMALL, 8, sweeps=1), {"warmup": 0}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_records_are_the_same(name):
    platform, kernel, options = CASES[name]
    options = {"chains": 3, "steps": 4, "warmup": 1, "init": "hot", "seed": 1, **options}
    expected = jaxmc.sample(kernel, check_start=False, **options)
    with tracing_for(platform):
        found = jaxmc.sample(kernel, check_start=False, **options)
    assert_same_run(found, expected, rounding=1e-4)


@pytest.mark.parametrize("thin", [1, 5, 100])
def test_steps_and_counts_are_exact(thin):
    with tracing_for("gpu"):
        run = jaxmc.sample(Counter(), chains=3, steps=1000, warmup=77, thin=thin, seed=1)
    np.testing.assert_array_equal(run.trace["position"], [77 + thin * np.arange(1, 1001)] * 3)
    assert run.accepted == 3000 * thin * (10**9 + 1)


def test_scouts_bins_checkpoints_and_two_devices(tmp_path):
    options = {"chains": 7, "init": 0.0, "bins": 4, "seed": jaxmc.rng.PCG32(1), "warmup": 100}
    expected = jaxmc.sample(WALK, steps=300, **options)
    with tracing_for("gpu"):
        jaxmc.sample(WALK, steps=130, out=tmp_path / "run.nc", checkpoint_seconds=0, **options)
        found = jaxmc.resume(tmp_path / "run.nc", WALK, steps=300, devices=2)
    assert_same_run(found, expected, rounding=1e-3)
    assert found.estimate("position").status == expected.estimate("position").status


def test_the_host_reads_a_chunk_while_the_next_runs_and_the_clock_picks_no_program(monkeypatch):
    events, advance, read = [], programs.Programs.advance, blocks.Blocks._read

    def advanced(self, chains, records, stride):
        events.append(records)
        later = advance(self, chains, records, stride)
        assert chains.state.is_deleted()
        return later

    monkeypatch.setattr(programs.Programs, "advance", advanced)
    monkeypatch.setattr(blocks.Blocks, "_read", lambda *a: events.append("read") or read(*a))
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    with tracing_for("gpu"):
        jaxmc.sample(Counter(), chains=3, steps=130, warmup=0, seed=1, check_start=False)
    assert events == [64, 64, "read", 1, 1, "read", "read"]


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_varied_field_swaps_and_evolves_alike():
    model = jaxmc.over(lambda h: models.Ising((8, 8), beta=0.3, field=h), h=[-0.05, 0, 0.05])
    update, options = lattice.Metropolis(model), {"chains": 3, "steps": 70, "seed": 1}

    def both():
        run = jaxmc.sample(jaxmc.Tempering(update), warmup=0, check_start=False, **options)
        return run.trace, jaxmc.evolve(update, warmup=2, **options).trace

    expected = both()
    with tracing_for("gpu"):
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), both(), expected)


def test_blocks_shrink_until_the_compilers_temporaries_fit(monkeypatch):
    def dear(x):
        return -(x**2) / 2 + 0 * jnp.sort(jnp.sin(x * jnp.arange(4096.0)))[9]

    kernel, plans, make = mcmc.RandomWalk(dear), [], plan.make_plan
    options = {"chains": 64, "steps": 3, "warmup": 0, "init": 0.5, "seed": 1, "check_start": False}
    monkeypatch.setattr(plan, "_CHUNK_BYTES", 2**8)
    monkeypatch.setattr(driver, "make_plan", lambda *a: plans.append(make(*a)) or plans[-1])
    with tracing_for("gpu"):
        expected = jaxmc.sample(kernel, **options)
        monkeypatch.setattr(plan, "free_bytes", lambda device: 2**19)
        assert_same_run(jaxmc.sample(kernel, **options), expected, rounding=1e-6)
        monkeypatch.setattr(plan, "free_bytes", lambda device: 2**14)
        with pytest.raises(MemoryError, match="with the work on one"):
            jaxmc.sample(kernel, **options)
    whole, cut = plans
    assert whole.blocks == 1 < cut.blocks <= 8
    assert cut.device_bytes <= 2**19 < 64 * 4096 * 4 <= whole.device_bytes


def test_a_trace_too_large_for_the_devices_stays_on_the_host(monkeypatch, tmp_path):
    kernel = lattice.Metropolis(models.Ising((16, 16), beta=[0.3, 0.4]))
    options = {"chains": 12, "steps": 2000, "seed": 1}
    expected = jaxmc.sample(kernel, **options)
    monkeypatch.setattr("jaxmc.results.ensemble.free_bytes", lambda device: 2**19)
    found = jaxmc.sample(kernel, devices=jax.devices()[2:], out=tmp_path / "run.nc", **options)
    for run in (found, jaxmc.load(tmp_path / "run.nc")):
        assert all(type(values) is np.ndarray for values in run.trace.values())

    sent, put = [], jax.device_put

    def noted(tree, device=None, **options):
        sent.append((device, sum(leaf.nbytes for leaf in jax.tree.leaves(tree))))
        return put(tree, device, **options)

    wanted = {name: expected.estimate(name) for name in ("energy", "specific_heat", "binder")}
    monkeypatch.setattr(jax, "device_put", noted)
    for name, theirs in wanted.items():
        ours = found.estimate(name)
        np.testing.assert_array_equal(ours.status, theirs.status)
        for field in ("value", "error", "tau_int", "rhat"):
            np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), rtol=1e-3)
    assert {device for device, size in sent if size > 1000} == set(jax.devices()[2:])
    assert max(size for _, size in sent) <= 2**19 / 16
