"""What every kernel in the library must do."""

import equinox as eqx
import jax
import numpy as np

from jaxmc._xla.cpu import UNOPTIMISED
from jaxmc.mcmc import check_invariance
from jaxmc.rng import Philox, Threefry


def assert_contract(kernel, **target):
    """`target` is what `check_invariance` needs: states or draws."""
    verdict = check_invariance(kernel, seed=1, **target)
    assert verdict, verdict
    start = jax.tree.map(lambda leaf: leaf[0], target.get("states", target.get("draws")))
    # The check above has run this kernel at length; three more steps are not worth optimising.
    positions, *_ = assert_runs(
        kernel, start, chains=64, steps=3, compiler_options=dict(UNOPTIMISED)
    )
    moved = jax.tree.map(lambda new, old: np.any(new != np.asarray(old)[None]), positions, start)
    assert any(jax.tree.leaves(moved))


def assert_runs(kernel, start, *, chains, steps, compiler_options, averaged=None):
    """Types stay put, and one trace serves all couplings.

    Returns the positions and records at the end, and the mean of `averaged` over the second half.
    """
    for x64, make in ((False, Philox), (True, Threefry)):
        with jax.enable_x64(x64), jax.numpy_rank_promotion("raise"):
            _assert_stable_types(kernel, start, make(1))
    traces = []

    @eqx.filter_jit(compiler_options=compiler_options)
    def evolve(kernel, rngs, steps):
        traces.append(None)

        def chain(rng):
            def step(index, carry):
                state, info, rng = kernel.step(carry[1], carry[0])
                sound = carry[2] & (info.accepted + info.invalid <= info.proposed).all()
                value = kernel.observe(state)[averaged] if averaged else 0.0
                return state, rng, sound, carry[3] + value * (index >= steps // 2)

            first = *kernel.init(rng, start), True, 0.0
            state, _, sound, total = jax.lax.fori_loop(0, steps, step, first)
            return (
                kernel.position(state),
                kernel.observe(state),
                total / (steps - steps // 2),
                sound,
            )

        return jax.vmap(chain)(rngs)

    rngs = Philox(1).split(chains)
    positions, records, means, sound = evolve(kernel, rngs, np.int32(steps))
    assert sound.all()
    evolve(
        jax.tree.map(lambda x: x * 0.99 if eqx.is_inexact_array(x) else x, kernel),
        rngs,
        np.int32(1),
    )
    assert len(traces) == 1
    return positions, records, means


def _assert_stable_types(kernel, start, rng):
    def types(tree):
        return jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype, leaf.weak_type), tree)

    # As a user under x64 would have them.
    kernel, start = jax.tree.map(
        lambda x: np.asarray(x) * np.float64(1) if eqx.is_inexact_array(x) else x, (kernel, start)
    )
    kernel = jax.tree.map(lambda x: jax.numpy.asarray(x) if eqx.is_array(x) else x, kernel)
    state, rng = jax.eval_shape(lambda rng: kernel.init(rng, start), rng)
    after, _, later = jax.eval_shape(lambda rng, state: kernel.step(rng, state), rng, state)
    assert types((after, later)) == types((state, rng))
