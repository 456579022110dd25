"""A chunk for an accelerator: a loop of fixed length, whose end the host need not ask about."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._uint64 import Uint64
from jaxmc._xla.gpu import has_components
from jaxmc.engine import chunk
from jaxmc.engine.chunk import Chain, Observer, Record
from jaxmc.engine.ladder import Ladder
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree


def advance(
    kernel: Kernel, observe: Observer | None, chains: Chain, records: int, stride: int
) -> tuple[Chain, Record]:
    """As `chunk.advance`, with a row for each of the `records`."""
    one = functools.partial(_advance_one, kernel, observe, records, stride)
    if len(chains.counts[0].low) > 1:
        return chunk.laid_out(kernel, *jax.vmap(one)(chains))
    # An axis of length 1 would keep XLA from fusing the generator with the update.
    found = one(jax.tree.map(lambda leaf: leaf[0], chains))
    return chunk.laid_out(kernel, *jax.tree.map(lambda leaf: leaf[None], found))


def _advance_one(
    kernel: Kernel, observe: Observer | None, records: int, stride: int, chain: Chain
) -> tuple[Chain, Record]:
    apart, together = _components(kernel, chain)
    look = functools.partial(chunk.measure, kernel, observe)
    ledger = _Ledger((jax.eval_shape(look, chain.state), [each.low for each in chain.counts]))

    def counted_step(_: Array, chain: Chain) -> Chain:
        later = chunk.counted_step(kernel, chain._replace(state=together(chain.state)))
        return later._replace(state=apart(later.state))

    def fill(chain: Chain, _: None) -> tuple[Chain, PyTree]:
        if stride > 1:
            chain = lax.fori_loop(0, stride, counted_step, chain)
            state, info = together(chain.state), [jnp.zeros_like(c.low) for c in chain.counts]
        else:  # counts that wait in the ledger take no launches of their own
            state, info, rng = chunk.step(kernel, chain.rng, together(chain.state))
            # Or the record would need a copy of the old state.
            if describe(kernel).long_axis(rng) is None:
                state, info, rng = lax.optimization_barrier((state, info, rng))
            chain = Chain(apart(state), rng, chain.counts)
        return chain, ledger.line((look(state), [each.astype(jnp.uint32) for each in info]))

    chain, lines = lax.scan(fill, chain._replace(state=apart(chain.state)), length=records)
    rows, infos = ledger.read(lines)
    counts = tuple(map(Uint64.plus_all, chain.counts, infos))
    return Chain(together(chain.state), chain.rng, counts), rows


def _components(kernel: Kernel, chain: Chain) -> tuple[Callable, Callable]:
    """To an array for each component of a state's vectors, and back.

    One launch can write several arrays in place, but not the rows of one.
    """
    leaves, structure = jax.tree.flatten(chain.state)
    betas, size = int(isinstance(kernel, Ladder)), describe(kernel).long_axis(chain.rng)
    are_vectors = [has_components(x.shape[betas:]) and x.shape[-1] == size for x in leaves]

    def apart(state: PyTree) -> list[Any]:
        return [
            [x[..., k, :] for k in range(x.shape[-2])] if is_vector else x
            for x, is_vector in zip(jax.tree.leaves(state), are_vectors, strict=True)
        ]

    def together(parts: list[Any]) -> PyTree:
        return jax.tree.unflatten(
            structure, [jnp.stack(x, -2) if isinstance(x, list) else x for x in parts]
        )

    return apart, together


class _Ledger:
    """Joins a step's 32-bit numbers into one line of words, which one launch can write."""

    def __init__(self, like: PyTree) -> None:
        self._leaves, self._structure = jax.tree.flatten(like)
        self._joined = [k for k, leaf in enumerate(self._leaves) if leaf.dtype.itemsize == 4]

    def line(self, tree: PyTree) -> tuple[Array, dict[int, Array]]:
        rest = dict(enumerate(jax.tree.leaves(tree)))
        words = [lax.bitcast_convert_type(rest.pop(k), jnp.uint32).ravel() for k in self._joined]
        return jnp.concatenate(words), rest

    def read(self, lines: tuple[Array, dict[int, Array]]) -> PyTree:
        """The values of stacked lines, with the steps first."""
        words, found = lines[0], dict(lines[1])
        ends = np.cumsum([self._leaves[k].size for k in self._joined])
        for k, own in zip(self._joined, jnp.split(words, ends[:-1], 1), strict=True):
            like = self._leaves[k]
            found[k] = lax.bitcast_convert_type(own, like.dtype).reshape(len(own), *like.shape)
        return jax.tree.unflatten(self._structure, [found[k] for k in sorted(found)])
