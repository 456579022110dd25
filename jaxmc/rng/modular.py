"""`(a x + c) mod m` in 32-bit words, for any `m` up to 2³² and any power of two up to 2⁶⁴."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._uint64 import Uint64
from jaxmc._xla import mulhi


def is_power_of_two(m: int) -> bool:
    return m & (m - 1) == 0


def jump(a: int, c: int, m: int, steps: int) -> tuple[int, int]:
    """The multiplier and increment of `steps` steps at once, in O(log steps)."""
    if a <= 1:
        return pow(a, steps, m), c * (steps if a else min(steps, 1)) % m
    power = pow(a, steps, m * (a - 1))
    return power % m, (power - 1) // (a - 1) * c % m


@functools.lru_cache(maxsize=16)
def first_jumps(a: int, c: int, m: int, count: int) -> tuple[Uint64, Uint64]:
    """`jump` for 1 … `count` steps."""
    table = np.array([[a], [c]], np.uint64)
    while table.shape[1] < count:
        factor, shift = map(np.uint64, jump(a, c, m, table.shape[1]))
        later = table * factor + np.array([[0], [shift]], np.uint64)
        table = np.hstack(
            [table, later & np.uint64(m - 1) if is_power_of_two(m) else later % np.uint64(m)]
        )
    return Uint64.from_numpy(table[0, :count]), Uint64.from_numpy(table[1, :count])


def affine(a: Uint64, x: Uint64, c: Uint64, m: int) -> Uint64:
    a_low, x_low = jnp.broadcast_arrays(a.low, x.low)
    high = mulhi(a_low, x_low) + a_low * x.high + a.high * x_low + c.high
    total = Uint64(a_low * x_low, high).plus(c.low)
    if is_power_of_two(m):
        mask = Uint64.from_numpy(np.uint64(m - 1))
        return Uint64(total.low & mask.low, total.high & mask.high)
    return Uint64(_remainder(total, m), jnp.zeros_like(high))


def _remainder(number: Uint64, m: int) -> Array:
    """Möller and Granlund's division by a fixed reciprocal, for `number < 2³² m`."""
    shift = 32 - m.bit_length()
    divisor = np.uint32(m << shift)
    reciprocal = np.uint32((2**64 - 1) // (m << shift) - 2**32)
    low, high = number.low << shift, number.shifted_right(32 - shift).low
    guess = Uint64(high * reciprocal, mulhi(high, reciprocal) + high).plus(low)
    rest = low - (guess.high + 1) * divisor
    rest = jnp.where(rest > guess.low, rest + divisor, rest)
    return jnp.where(rest >= divisor, rest - divisor, rest) >> shift
