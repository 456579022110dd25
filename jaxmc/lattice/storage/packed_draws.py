"""32 independent coin tosses in each word, every one with a probability of its own class.

A toss compares a 31-bit random number with a threshold, from the leading bit down, and the first
bit that differs decides. Ten random words give ten bits to each of the 32 tosses. A toss is still
tied then with probability 2⁻¹⁰, and the first three ties of a word each get 21 fresh bits. Any
further tie counts as a failure, which lowers a probability by at most 2⁻¹⁰ C(31, 3) 2⁻³⁰ < 2⁻²⁷.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.storage.flip_table import THRESHOLD_BITS, FlipTable

_PLANES = 10
WORDS_PER_TOSS = _PLANES + 2
_TAIL_MASK = 2 ** (THRESHOLD_BITS - _PLANES) - 1
_ONES = np.uint32(2**32 - 1)


@eqx.filter_jit
def toss(words: Sequence[Array], table: FlipTable, at_least: list[Array], down: Array) -> Array:
    """From `WORDS_PER_TOSS` random `words`, the one whose set bits are the spins to flip.

    `at_least[n - 1]` marks the spins with `n` or more opposing neighbours, and `down` those at -1.
    """

    def look_up(test: Callable[[Array, Any], Array], against: Any) -> Array:
        """Each spin's bit is `test` of its threshold."""

        def along(row: Array) -> Array:
            entries = jnp.unstack(row[:, None])
            answers = [jnp.where(test(entry, against), _ONES, np.uint32(0)) for entry in entries]
            result = answers[0]
            for mask, before, after in zip(at_least, answers, answers[1:], strict=False):
                result = result ^ (mask & (before ^ after))
            return result

        result = along(table.up)
        return result if table.down is None else result ^ (down & (result ^ along(table.down)))

    *planes, a, b = words
    flips, tied = jnp.zeros_like(down), jnp.full_like(down, _ONES)
    for depth, differs in enumerate(planes):
        # A random bit xor the threshold's bit is just as random, so draw that directly.
        position = THRESHOLD_BITS - 1 - depth
        flips |= tied & differs & look_up(lambda entry, bit: entry & bit != 0, 1 << position)
        tied &= ~differs
    for tail in (a >> 11, b >> 11, (a & 0x7FF) << 10 | b & 0x3FF):
        lowest = tied & -tied
        flips |= lowest & look_up(lambda entry, r: r < entry & _TAIL_MASK, tail.astype(jnp.int32))
        tied ^= lowest
    return flips
