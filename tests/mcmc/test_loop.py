"""`mcmc.run` is `sample` for one chain, as a pure function."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.rng import Philox, Xoshiro

CHAINS, STEPS = 3, 12
ISING = lattice.Metropolis(models.Ising((8, 8), beta=[0.3, 0.4]))
WALK = mcmc.RandomWalk(lambda x: -jnp.sum(x["a"] ** 2) / 2, 1.0)
CASES = {
    "packed spins": (ISING.rung(0), Philox(1), "hot"),
    "tempering": (jaxmc.Tempering(ISING), Xoshiro(1), "hot"),
    "a dictionary": (WALK, Xoshiro(2), {"a": jnp.zeros(2)}),
}


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_records_of_sample_under_jit_and_vmap(name):
    kernel, seed, start = CASES[name]

    def chain(kernel, rng):
        state, rng = kernel.init(rng, start)
        state, trace, info, _ = mcmc.run(kernel, rng, state, STEPS)
        return kernel.position(state), trace, info.accepted

    positions, trace, accepted = eqx.filter_jit(eqx.filter_vmap(chain, in_axes=(None, 0)))(
        kernel, seed.split(CHAINS)
    )
    options = {"chains": CHAINS, "steps": STEPS, "warmup": 0, "check_start": False}
    run = jaxmc.sample(kernel, seed=seed, init=start, **options)
    assert trace.keys() == run.trace.keys()
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5, rtol=0, strict=True),
        (positions, trace),
        (run.positions, dict(run.trace)),
    )
    np.testing.assert_array_equal(accepted.sum((0, 1)), run.accepted)


def test_two_calls_go_on_as_one():
    kernel = ISING.rung(0)
    state, rng = kernel.init(Xoshiro(1), "hot")
    whole = mcmc.run(kernel, rng, state, 8)[1]["energy"]
    state, first, _, rng = mcmc.run(kernel, rng, state, 4)
    second = mcmc.run(kernel, rng, state, 4)[1]
    np.testing.assert_array_equal(jnp.concatenate([first["energy"], second["energy"]]), whole)
    assert len(set(whole.tolist())) > 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ISING.model, Philox(1), 1), "kernel must be"),
        ((WALK, 1, 1), "rng must be a generator"),
        ((WALK, Philox(1), -1), "steps must be at least 0"),
        ((ISING, Philox(1), 1), "vmap over kernel.rung"),
    ],
)
def test_refusals(arguments, message):
    kernel, rng, steps = arguments
    with pytest.raises((TypeError, ValueError), match=message):
        mcmc.run(kernel, rng, ISING.rung(0).init(Philox(1))[0], steps)
