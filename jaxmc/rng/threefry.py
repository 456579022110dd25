"""Threefry2x32-20 (Salmon, Moraes, Dror and Shaw, 2011), which needs no multiplication."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc._uint64 import Uint64
from jaxmc.rng.generator import CounterBased, refuse_batch
from jaxmc.rng.seeds import Seed, seed_bits

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
_SPLIT_FLAG = np.uint32(2**31)  # draws would take centuries to reach counters with this high bit


@jax.jit
def threefry_block(counter: tuple[Array, ...], key: tuple[Array, ...]) -> tuple[Array, ...]:
    """Encrypt two counter words with two key words, elementwise."""
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    a, b = counter[0] + keys[0], counter[1] + keys[1]
    for group in range(1, 6):
        for distance in _ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = (b << distance | b >> (32 - distance)) ^ a
        a, b = a + keys[group % 3], b + (keys[(group + 1) % 3] + np.uint32(group))
    return a, b


class Threefry(CounterBased, Saved):
    """Threefry2x32-20, keyed by all 64 bits of `seed`, on a 64-bit count of blocks.

    The children of a split have distinct keys: the encryptions of distinct counters.

    Args:
        seed: An integer below 2⁶⁴, or a `jax.random` key.
    """

    _seed: Uint64
    _blocks: Uint64

    def __init__(self, seed: Seed) -> None:
        self._seed = seed_bits(seed)
        self._blocks = Uint64.of(0)

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": 1}

    def _planes_at(self, count: int, lanes: Array, size: int) -> tuple[tuple[Array, ...], Self]:
        refuse_batch(self._blocks.low)
        words: list[Array] = []
        blocks = self._blocks
        while len(words) < count:
            words += threefry_block(blocks.plus(lanes), self._seed)
            blocks = blocks.plus(size)
        return tuple(words[:count]), eqx.tree_at(lambda g: g._blocks, self, blocks)

    def split(self, n: int) -> Self:
        refuse_batch(self._blocks.low)
        n = whole_number("n", n, least=1, most=2**32)
        family = threefry_block((self._blocks.low, self._blocks.high | _SPLIT_FLAG), self._seed)
        seed = Uint64(*threefry_block((lax.iota(jnp.uint32, n), jnp.uint32(0)), family))
        return eqx.tree_at(lambda g: (g._seed, g._blocks), self, (seed, Uint64.of(0, (n,))))
