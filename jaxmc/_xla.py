"""Steering XLA towards the loops that are fast, and around its faults."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def compiler_options(platform: str) -> dict[str, int] | None:
    """For an outermost `jit`. Left alone, XLA uses only half of an AVX-512 register."""
    return {"xla_cpu_prefer_vector_width": 512} if platform == "cpu" else None


UNOPTIMISED = {"xla_backend_optimization_level": 0}
"""Options for a CPU program that runs once, on so little data that optimising would not pay."""


def mulhi(a: Array, b: Any) -> Array:
    """The high word of a product of uint32s. jax 0.10 cannot compile its own on a mesh."""
    if jax.__version_info__ >= (0, 12) or jax.sharding.get_abstract_mesh().empty:
        return lax.mulhi(a, b)
    a_high, a_low, b_high, b_low = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle = a_high * b_low + (a_low * b_low >> 16)
    return a_high * b_high + (middle >> 16) + ((middle & 0xFFFF) + a_low * b_high >> 16)


@jax.jit
def stored(arrays: Sequence[Array]) -> Sequence[Array]:
    """The same arrays, of one shape, computed in one loop and once only.

    XLA's CPU backend gives a fused loop one output, and would run a generator again for every plane
    and every consumer. A variadic reduction is the one loop that has several outputs, and is never
    repeated; here it adds a zero to each value.
    """
    slot = lax.broadcasted_iota(jnp.int32, (2, *arrays[0].shape), 0)
    padded = [jnp.where(slot == 0, array[None], 0) for array in arrays]
    if len(arrays) == 1:  # a second output, all zeros, keeps the reduction variadic
        return [lax.add(*variadic_sums([*padded, jnp.where(slot == 2, arrays[0][None], 0)]))]
    return variadic_sums(padded)


def fused_sum(counts: Array) -> Array:
    """The sum of a vector of unsigned counts below 2³¹, in the loop that computes them.

    XLA would store them first, and sum them in two more passes, unless the reduction is variadic.
    """
    return lax.add(*variadic_sums([counts, counts >> 31]))


def variadic_sums(arrays: Sequence[Array], axis: int = 0) -> Sequence[Array]:
    """The sums of several arrays of one shape, in one loop."""
    zeros = [jnp.zeros((), array.dtype) for array in arrays]
    return lax.reduce(arrays, zeros, lambda a, b: list(map(lax.add, a, b)), (axis,))
