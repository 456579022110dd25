import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc.engine import driver
from jaxmc.engine.blocks import Blocks
from jaxmc.lattice import Metropolis
from jaxmc.mcmc import Info, Kernel
from jaxmc.models import Ising
from tests.helpers import assert_agrees, compilations


def ising(beta=0.4):
    return Metropolis(Ising((16, 16), beta=beta))


class Counter(Kernel):
    """Counts its steps, and claims a billion moves for each."""

    def init(self, rng, start):
        return jnp.int32(0), rng

    def step(self, rng, state):
        return state + 1, Info.of(10**9 + 1, 2 * 10**9), rng


def test_warmup_and_thinning_record_the_right_steps():
    run = jaxmc.sample(Counter(), chains=3, steps=4, warmup=7, thin=5, seed=1)
    np.testing.assert_array_equal(run.trace["position"], [[12, 17, 22, 27]] * 3)


def test_chunks_of_warmup_and_of_thinned_records_take_equal_times(monkeypatch):
    """On a clock by which a chunk costs 10 ms, and 1 ms more for each step."""
    chunks, advance = [], Blocks.advance

    def timed(self, records, stride, *sinks):
        chunks.append(0.01 + records * stride / 1000)
        advance(self, records, stride, *sinks)

    monkeypatch.setattr(Blocks, "advance", timed)
    clock = types.SimpleNamespace(perf_counter=lambda: sum(chunks), monotonic=lambda: sum(chunks))
    monkeypatch.setattr(driver, "time", clock)
    jaxmc.sample(Counter(), chains=3, steps=100, warmup=2000, thin=40, check_start=False, seed=1)
    assert np.sum(chunks) < 1.1 * 6  # the steps alone take 6 s
    assert max(chunks) < 1.05 * driver._CHUNK_SECONDS


def test_counts_are_exact_far_past_32_bits():
    run = jaxmc.sample(Counter(), chains=3, steps=1000, warmup=7, thin=5, seed=1)
    assert run.accepted == 3 * 5000 * (10**9 + 1)
    assert run.acceptance == (10**9 + 1) / (2 * 10**9)


@pytest.mark.thorough
def test_a_chain_depends_on_seed_and_index_alone(monkeypatch):
    def trace(**options):
        run = jaxmc.sample(ising(), steps=30, warmup=5, init="hot", **{"seed": 1, **options})
        return np.asarray(run.trace["energy"])

    reference = trace(chains=6, devices=1)
    assert len(np.unique(reference, axis=0)) == 6
    np.testing.assert_array_equal(trace(chains=5, devices=2), reference[:5])
    mesh = jax.sharding.Mesh(jax.devices(), "chains")
    np.testing.assert_array_equal(trace(chains=11, devices=mesh)[:6], reference)
    np.testing.assert_array_equal(trace(chains=1), reference[:1])
    np.testing.assert_array_equal(trace(chains=6, seed=jax.random.key(1)), reference)
    assert not np.array_equal(trace(chains=6, seed=1 + 2**32), reference)
    monkeypatch.setattr(driver, "_CHUNK_SECONDS", 0)
    np.testing.assert_array_equal(trace(chains=6, progress=True), reference)


@pytest.mark.thorough
def test_a_continuous_model_is_the_same_to_rounding_on_any_devices():
    kernel = jaxmc.lattice.HeatBath(jaxmc.models.Gaussian((4,), mass=1))
    one, two = (
        jaxmc.sample(kernel, chains=5, steps=9, warmup=0, seed=1, devices=n) for n in (1, 2)
    )
    np.testing.assert_allclose(one.positions, two.positions, atol=1e-5)


def test_a_new_beta_seed_or_length_does_not_recompile():
    with compilations() as first:
        jaxmc.sample(ising(0.3), chains=14, steps=10, warmup=3, seed=1)
    with compilations() as second:
        jaxmc.sample(ising(1), chains=14, steps=25, warmup=0, seed=2**40)
    assert any("advance" in line for line in first)
    assert second == []


def test_given_starts_and_user_observables():
    starts = np.ones((6, 16, 16))
    starts[::2] = -1
    run = jaxmc.sample(
        ising(5.0), chains=6, steps=3, init_each=starts, observe=lambda s: {"row": s[0]}, seed=1
    )
    np.testing.assert_array_equal(run.trace["magnetization"][:, -1], [-1, 1] * 3)
    np.testing.assert_array_equal(run.trace["row"][:, -1], starts[:, 0])
    np.testing.assert_array_equal(run.positions, starts)


@pytest.mark.thorough
def test_each_beta_has_its_own_stream_and_a_run_can_seed_the_next():
    def corner(spins):
        return {"corner": spins[0, 0]}

    options = {"chains": 4, "steps": 20, "observe": corner}
    run = jaxmc.sample(ising([0.3, 0.3, 9.0]), **options, seed=1)
    assert run.trace["corner"].shape == (4, 20, 3)
    assert run.acceptance.shape == (3,)
    assert not np.array_equal(run.trace["energy"][..., 0], run.trace["energy"][..., 1])
    again = jaxmc.sample(run.kernel, **options, init_each=run.positions, warmup=0, seed=2)
    np.testing.assert_array_equal(again.positions[:, 2], run.positions[:, 2])


@pytest.mark.thorough
@pytest.mark.parametrize(("rng", "x64"), [("threefry", False), ("philox", True)])
def test_other_generators_and_x64(rng, x64):
    with jax.enable_x64(x64), jax.numpy_rank_promotion("raise"):
        kernel = ising(0.3)
        run = jaxmc.sample(kernel, chains=64, steps=500, seed=jaxmc.rng.named(rng, 1))
        assert run.trace["energy"].dtype == (np.float64 if x64 else np.float32)
        assert_agrees(run.estimate("energy"), kernel.model.exact()["energy"], within=1e-3)


def test_the_progress_bar_shows_on_a_terminal_only(capsys, monkeypatch):
    jaxmc.sample(Counter(), chains=3, steps=4, thin=5, seed=1)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    jaxmc.sample(Counter(), chains=3, steps=4, thin=5, seed=1)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be at least 1"),
        ({"steps": 1e3}, "steps must be a whole number"),
        ({"warmup": -1}, "warmup must be at least 0"),
        ({"thin": 0}, "thin must be at least 1"),
        ({"init": "warm"}, "choose from hot, cold"),
        ({"init": np.ones((4, 4))}, r"shape \(16, 16\)"),
        ({"init": np.zeros((16, 16))}, r"\+1 or -1"),
        ({"init_each": np.ones((3, 16, 16))}, r"begin with \(2,\)"),
        ({"observe": lambda s: {"energy": s[0, 0]}}, "give another name"),
        ({"observe": lambda s: {"a.b": s[0, 0], "a": {"b": s[0, 1]}}}, "recorded as 'a.b'"),
        ({"devices": 99}, "only 4"),
        ({"steps": 10**13}, "GiB of memory"),
        ({"chains": 10**12, "steps": 1}, "GiB of memory"),
    ],
)
def test_bad_arguments_are_refused_before_the_sampler_compiles(options, message):
    errors = (TypeError, ValueError, MemoryError)
    with compilations() as compiled, pytest.raises(errors, match=message):
        jaxmc.sample(ising(), **{"chains": 2, "steps": 5, "seed": 1, **options})
    assert not any("advance" in line or "begin" in line for line in compiled)
