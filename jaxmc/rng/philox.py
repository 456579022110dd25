"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), the default generator."""

import functools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc._uint64 import Uint64
from jaxmc._xla import in_each_lane, mulhi
from jaxmc.rng.generator import CounterBased, refuse_batch
from jaxmc.rng.seeds import Seed, seed_bits

_MULTIPLIERS = np.uint32(0xD2511F53), np.uint32(0xCD9E8D57)
_KEY_STEPS = np.uint32(0x9E3779B9), np.uint32(0xBB67AE85)
_SPLIT_LANE = 2**32 - 1  # no draw reaches this lane


@functools.partial(jax.jit, static_argnums=2)  # traced once, not once a draw
def philox_block(
    counter: tuple[Array, ...], key: tuple[Array, ...], rounds: int = 10
) -> tuple[Array, ...]:
    """Encrypt four counter words with two key words, elementwise."""
    a, b, c, d = counter
    key_a, key_b = key
    for _ in range(rounds):
        a, b, c, d = (
            mulhi(c, _MULTIPLIERS[1]) ^ (b ^ key_a),
            c * _MULTIPLIERS[1],
            mulhi(a, _MULTIPLIERS[0]) ^ (d ^ key_b),
            a * _MULTIPLIERS[0],
        )
        key_a, key_b = key_a + _KEY_STEPS[0], key_b + _KEY_STEPS[1]
    return a, b, c, d


class Philox(CounterBased, Saved):
    """Philox4x32-10, keyed by all 64 bits of `seed`.

    The counter holds a 64-bit count of draws, the element's index in its draw, and the index of the
    stream among its siblings. So no two draws, elements or siblings share a block.

    Args:
        seed: An integer below 2⁶⁴, or a `jax.random` key.
        rounds: Seven are faster, and the fewest that passed BigCrush for its authors.
    """

    _seed: Uint64
    _stream: Array
    _draws: Uint64
    rounds: int = eqx.field(static=True)

    def __init__(self, seed: Seed, *, rounds: int = 10) -> None:
        self.rounds = whole_number("rounds", rounds, least=7, most=16)
        self._seed = seed_bits(seed)
        self._stream = jax.device_put(np.uint32(0))
        self._draws = Uint64.of(0)

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": 1}

    def _planes_at(self, count: int, lanes: Array, size: int) -> tuple[tuple[Array, ...], Self]:
        refuse_batch(self._stream)
        blocks = -(-count // 4)
        seed, stream, draws = in_each_lane((self._seed, self._stream, self._draws), lanes)
        words = [
            word for n in range(blocks) for word in self._block(seed, stream, draws.plus(n), lanes)
        ]
        return tuple(words[:count]), eqx.tree_at(lambda g: g._draws, self, self._draws.plus(blocks))

    def split(self, n: int) -> Self:
        n = whole_number("n", n, least=1, most=2**32)
        refuse_batch(self._stream)
        key = self._block(self._seed, self._stream, self._draws, jnp.uint32(_SPLIT_LANE))[:2]
        seed = Uint64(*(jnp.broadcast_to(word, n) for word in key))
        children = seed, lax.iota(jnp.uint32, n), Uint64.of(0, (n,))
        return eqx.tree_at(lambda g: (g._seed, g._stream, g._draws), self, children)

    def _block(self, seed: Uint64, stream: Array, draw: Uint64, lanes: Array) -> tuple[Array, ...]:
        # The first round does not multiply word 1, so with the lanes there, three of the twenty
        # products are the same for all lanes and a fourth is the same for all blocks of a draw.
        return philox_block((draw.low, lanes, stream, draw.high), seed, self.rounds)
