"""What a run must carry along: JAX's settings, its keys, and the size of its blocks."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import mcmc
from jaxmc.engine import plan
from jaxmc.io.run_files import run_file
from tests.engine.test_sample import Counter
from tests.helpers import assert_same_run

State = collections.namedtuple("State", "position key")


class Spy(Counter):
    note: object

    def step(self, rng, state):
        self.note((jax.default_matmul_precision.value, jax.numpy_rank_promotion.value))
        return super().step(rng, state)


@pytest.mark.parametrize(("chosen", "expected"), [(None, "highest"), ("bfloat16", "bfloat16")])
def test_workers_trace_under_the_callers_settings(chosen, expected):
    seen = []

    def observe(count):
        seen.append((jax.default_matmul_precision.value, jax.numpy_rank_promotion.value))
        return count

    with jax.default_matmul_precision(chosen), jax.numpy_rank_promotion("warn"):
        kernel = Spy(lambda settings: seen.append(settings))
        jaxmc.sample(kernel, chains=4, steps=2, warmup=0, observe=observe, seed=1, devices=2)
    assert set(seen) == {(expected, "warn")}


def test_a_density_and_its_gradient_multiply_at_full_precision():
    kernel, rng = mcmc.MALA(lambda x: -x @ jnp.eye(2) @ x), jaxmc.rng.Philox(1)
    text = jax.jit(lambda x: kernel.step(rng, kernel.init(rng, x)[0])).lower(jnp.ones(2)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert len(products) > 2
    assert all("HIGHEST" in line for line in products)


class Keyed:
    """Keeps a key in its state, as BlackJAX's dynamic HMC does."""

    def init(self, position, rng_key):
        return State(position, rng_key)

    def step(self, _, state):
        key, own = jax.random.split(state.key)
        return State(jax.random.normal(own), key), None


@pytest.mark.thorough
def test_a_state_may_hold_a_key(tmp_path):
    kernel, path = mcmc.BlackJAX(Keyed()), tmp_path / "run.nc"
    options = {"chains": 4, "warmup": 8, "init": 0.0, "seed": 1}
    jaxmc.sample(kernel, steps=3, out=path, **options)
    resumed = jaxmc.resume(path, kernel, steps=6)
    assert_same_run(resumed, jaxmc.sample(kernel, steps=6, **options))
    assert len(np.unique(resumed.trace["position"])) == 24
    np.testing.assert_array_equal(
        jaxmc.load(path, kernel).positions, resumed.trace["position"][:, -1]
    )


@pytest.mark.thorough
def test_a_continuous_run_keeps_its_blocks_on_other_cores(tmp_path, monkeypatch):
    kernel, path = mcmc.HMC(lambda x: -jnp.sum(x**4), 0.3, 3), tmp_path / "run.nc"
    options = {"chains": 18, "warmup": 0, "init": np.ones(3), "seed": 1, "check_start": False}
    monkeypatch.setattr(plan, "cores", lambda: 2)
    jaxmc.sample(kernel, steps=20, out=path, **options)
    expected = jaxmc.sample(kernel, steps=200, **options)
    monkeypatch.setattr(plan, "cores", lambda: 18)
    assert_same_run(jaxmc.resume(path, kernel, steps=200), expected)
    assert run_file.read_header(path)["cpu_block_size"] == 9
