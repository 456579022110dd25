"""Metropolis for few states, from one random word a site.

The whole part of a uniform number times the number of other states picks one, and the fraction
decides whether it is accepted.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import mulhi
from jaxmc.lattice.updates.proposals import OtherState
from jaxmc.rng import Generator

_BITS = 31  # of a fraction, so that it fits in an int32
_POWER_OF_TWO = 1, 0.6931513629, 0.2401641535, 0.0558004471, 0.0090166876, 0.0018671829
"""A polynomial that is fitted from 0 to 1, where its relative error is below 1e-7."""
_IN_THE_LAST_BITS = 1.5 * 2**23  # added to a whole number, it puts that there


def update(
    proposal: OtherState, log_ratio: Callable[[Array], Array], rng: Generator, values: Array
) -> tuple[Array, Generator]:
    words, rng = rng.bits(values.shape)
    others = np.uint32(len(proposal.values) - 1)
    new = proposal.stepped(values, mulhi(words, others))
    fraction = (words * others >> 1 | 1).astype(jnp.int32).astype(float)
    return jnp.where(fraction < scaled_exp(log_ratio(new)), new, values), rng


def scaled_exp(x: Array) -> Array:
    """`2³¹ exp(x)` wherever that decides anything, in half the operations of XLA's own."""
    if x.dtype != jnp.float32:
        return 2.0**_BITS * jnp.exp(x)
    power = x * math.log2(math.e)
    power = jnp.where(power > -2 * _BITS, power, -2 * _BITS)
    power = jnp.where(power < 1, power, 1)
    whole = jnp.floor(power)
    found, fraction = jnp.float32(_POWER_OF_TWO[-1] * 2.0**_BITS), power - whole
    for factor in _POWER_OF_TWO[-2::-1]:
        found = found * fraction + factor * 2.0**_BITS
    exponent = lax.bitcast_convert_type(whole + _IN_THE_LAST_BITS, jnp.int32) << 23
    return lax.bitcast_convert_type(lax.bitcast_convert_type(found, jnp.int32) + exponent, "f4")
