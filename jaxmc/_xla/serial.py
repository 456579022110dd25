"""Loops of scalar operations, for a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


def at(array: Array, index: Array) -> Array:
    """`array[index]`, for one index that is not negative."""
    unsigned = index.astype(jnp.uint32)
    return lax.dynamic_index_in_dim(array, unsigned, 0, False, allow_negative_indices=False)


def put(array: Array, index: Array, values: Array) -> Array:
    """The vector with `values` from `index` on."""
    return lax.dynamic_update_slice(array, values, [index], allow_negative_indices=False)


def in_turn(work: Callable[[Array], tuple[Array, T]], scratch: jax.ShapeDtypeStruct) -> T:
    """What `work(scratch)` gives after the used scratch. It has no gradient.

    Under `vmap`, chains go one after another, not in lockstep. They share the scratch, which would
    be dear to clear.
    """
    closed = eqx.filter_closure_convert(work, scratch)
    traced, others = eqx.partition(closed, lambda leaf: isinstance(leaf, jax.core.Tracer))

    @jax.custom_batching.custom_vmap
    def each(stacked: Any) -> T:
        blank = jnp.zeros(scratch.shape, scratch.dtype)
        return lax.scan(lambda used, own: eqx.combine(own[1], others)(used), blank, stacked)[1]

    @each.def_vmap
    def _(size: int, are_batched: Any, stacked: Any) -> tuple[T, Any]:
        def merged(leaf: Array, is_batched: bool) -> Array:
            whole = leaf if is_batched else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return lax.collapse(whole, 0, 2)

        found = each(jax.tree.map(merged, stacked, are_batched[0]))
        apart = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), found)
        return apart, jax.tree.map(lambda _: True, found)

    own = jnp.zeros(()), traced  # outside `jit`, nothing else gives the length of the scan
    found = each(jax.tree.map(lambda leaf: lax.stop_gradient(leaf)[None], own))
    return jax.tree.map(lambda leaf: leaf[0], found)
