"""What can be known of GPUs and TPUs without one: the programs lower, and keep to themselves."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import stats
from jaxmc.ensemble import chunk
from jaxmc.ensemble.ladder import over_betas
from jaxmc.ensemble.starts import Starts
from jaxmc.rng import Philox
from jaxmc.tuning.descent import Descent, descend
from tests.mcmc.test_contract import WALK
from tests.runs.kernels import KERNELS

pytestmark = pytest.mark.thorough


def assert_lowers(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert not re.search(
        r"callback|infeed|outfeed|stablehlo\.(send|recv|all_|collective)|xf64>", text
    )
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


@pytest.mark.parametrize("name", KERNELS)
def test_a_chunk_lowers(name):
    kernel, start = KERNELS[name]
    kernel = over_betas(kernel)
    chains = eqx.filter_eval_shape(
        chunk.begin, kernel, Starts(start, False), Philox(1).split(2), np.arange(2), 2
    )
    assert_lowers(
        lambda chains, n: chunk.advance(kernel, None, chains, n, n, 4), chains, np.int32(1)
    )


def test_the_tuner_lowers():
    descent = Descent([jaxmc.tuning.JumpDistance()], None, chains=4, iterations=6)
    starts = Starts(jnp.zeros(2), False)
    assert_lowers(lambda rng: descend(WALK, descent, starts, rng, None), Philox(1))


def test_the_estimators_lower():
    def analyse(x):
        fit = stats.linear_fit(jnp.ones((3, 1)), stats.covariance(x))
        reweighted = stats.Reweighter(x, beta=[0.1, 0.2, 0.3]).mean(x, beta=0.25)
        resampled = stats.bootstrap(jnp.median, x, block=4, seed=1)
        return (
            fit,
            reweighted,
            resampled,
            stats.blocking(x),
            stats.tau_exp(x),
            stats.rhat(x, rank=True),
        )

    assert_lowers(analyse, jax.ShapeDtypeStruct((4, 64, 3), jnp.float32))
