"""Arrays whose last axis is cut into a slab for each device of a mesh.

XLA partitions arithmetic on its own, and is right whatever a model does. Where it would gather a
whole array, these functions let the caller say what each device does.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

AXIS = "slabs"


class Ends(NamedTuple):
    """What lies just before a slab, and just after it."""

    before: Array
    after: Array


def count() -> int:
    """The slabs of an array in the program that is being traced; inside `in_each`, one."""
    mesh = jax.sharding.get_abstract_mesh()
    return mesh.shape[AXIS] if AXIS in mesh.auto_axes else 1


def spec(ndim: int) -> jax.P:
    return jax.P(*[None] * (ndim - 1), AXIS)


def in_each(function: Callable[..., Array], *arrays: Array) -> Array:
    """From the slabs of arrays of one rank to the slab of another."""
    cut = spec(arrays[0].ndim)
    return jax.shard_map(function, in_specs=cut, out_specs=cut, check_vma=False)(*arrays)


def summed(sums: Callable[[Any], Sequence[Array]], vectors: Sequence[Array]) -> Sequence[Array]:
    """`sums(vectors)`, from the sums of their slabs."""
    if count() == 1:
        return sums(vectors)
    return list(
        jax.shard_map(
            lambda *slabs: lax.psum(jnp.stack(sums(slabs)), AXIS),
            in_specs=spec(1),
            out_specs=jax.P(),
            check_vma=False,
        )(*vectors)
    )


def own_row(table: np.ndarray) -> Any:
    """Inside `in_each`, this slab's row of a table."""
    return table[0] if (table == table[0]).all() else jnp.asarray(table)[lax.axis_index(AXIS)]


def ends(slab: Array, before: int, after: int) -> Ends:
    """Inside `in_each`, so many entries from each neighbouring slab."""
    size = lax.axis_size(AXIS)

    def sent(part: Array, step: int) -> Array:
        pairs = [(k, (k + step) % size) for k in range(size)]
        return lax.ppermute(part, AXIS, pairs) if part.size else part

    return Ends(sent(slab[..., slab.shape[-1] - before :], 1), sent(slab[..., :after], -1))
