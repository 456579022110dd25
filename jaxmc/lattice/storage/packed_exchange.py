"""Exchanges between packed spins, 32 bonds to a word.

Unlike spins that exchange keep the bond between them, and flip all their others. So the cost is
that of flipping one spin with the other bonds of both.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import for_cpu, fused_sums, kept_in_loop, lanes, short_scan, stored
from jaxmc.lattice.storage.flip_table import FlipTable, FlipTerms, heat_bath_table
from jaxmc.lattice.storage.packed import PackedSpins, Words, thermometer
from jaxmc.lattice.storage.packed_draws import WORDS_PER_TOSS, toss
from jaxmc.rng import Generator, Xoshiro
from jaxmc.rng.xoshiro import feed


class Turns(NamedTuple):
    """The bonds that lead from one colour in one direction."""

    colour: int
    direction: int
    masks: np.ndarray
    """For each turn, the words of that colour, with the bits whose bonds are tried at once."""


def exchange(
    storage: PackedSpins,
    turns: list[Turns],
    beta: Array,
    coupling: Array | None,
    rng: Generator,
    state: Words,
) -> tuple[Words, Array, Array, Generator]:
    """Also gives how many exchanges were taken, and how many were tried."""
    others = 2 * (storage.bonds_per_site - 1 - storage.has_gaps)
    table = heat_bath_table(FlipTerms(beta, None, others, storage.strength(coupling)))
    shared = table, storage.bonds(coupling), state.couplings, [one.masks for one in turns]
    sweep = functools.partial(_sweep, storage, [one[:2] for one in turns])
    spins, counts, rng = lanes.chains_last(sweep, shared, (state.spins, rng))
    taken, tried = (count.astype(jnp.int32) for count in counts)
    return state._replace(spins=spins), taken, tried, rng


def _sweep(storage: PackedSpins, kinds: list[tuple[int, int]], shared: Any, own: Any) -> Any:
    (table, bonds, couplings, masks), (spins, rng), blocks = shared, own, storage.blocks
    offsets, none = storage.lattice.directions, jnp.zeros_like(spins[0])

    def turn(colour: int, k: int, carry: Any, mask: Array) -> Any:
        spins, taken, tried, rng = carry
        other, (rng, odds) = blocks.colour_at(colour, offsets[k]), kept_in_loop((rng, table))

        def broken(end: int, but: int) -> list[Array]:
            rest = [j for j in storage.directions(end) if j != but]
            return storage.opposed(spins, bonds, couplings, end, rest)

        def moved(words: Array, to: int, along: int) -> Array:
            return blocks.seen((words,) * len(spins), to, [offsets[along]])[0]

        opposed = [*broken(colour, k), *(moved(x, colour, k) for x in broken(other, k ^ 1))]
        unlike = (spins[colour] ^ moved(spins[other], colour, k)) & mask

        def tossed(words: tuple[Array, ...]) -> list[Array]:
            classes = [unlike, *thermometer(opposed, len(odds.up) - 1)]
            is_long = for_cpu() and not isinstance(rng, Xoshiro)
            swaps = (_swaps_apart if is_long else _swaps)(words, odds, classes)
            return [
                swaps,
                taken + lax.population_count(swaps),
                tried + lax.population_count(unlike),
            ]

        (swaps, *counts), rng = feed(rng, WORDS_PER_TOSS, none, tossed)
        flips = {colour: swaps, other: moved(swaps, other, k ^ 1)}
        spins = tuple(x ^ flips[c] if c in flips else x for c, x in enumerate(spins))
        return spins, *counts, rng

    carry = spins, none, none, rng
    for kind, each in zip(kinds, masks, strict=True):
        carry = short_scan(functools.partial(turn, *kind), carry, each)
    spins, *counts, rng = carry
    return spins, list(fused_sums(counts)), rng


def _swaps(words: Sequence[Array], odds: FlipTable, classes: Sequence[Array]) -> Array:
    unlike, *at_least = classes
    return unlike & toss(words, odds, at_least, jnp.zeros_like(unlike))


def _swaps_apart(words: Sequence[Array], odds: FlipTable, classes: Sequence[Array]) -> Array:
    """A loop with a generator's rounds and the shifts would not vectorise, and would run twice."""
    are_chains_last = classes[0].ndim > 1
    words, classes = (stored(words), classes) if are_chains_last else (words, stored(classes))
    return stored([_swaps(words, odds, classes)])[0]
