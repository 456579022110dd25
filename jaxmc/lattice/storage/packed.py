"""Two-state spins stored one to a bit, and their checkerboard sweep.

The lattice is cut into up to 32 equal blocks with even extents. Bit `b` of a word belongs to block
`b`, so the sites of a word have one colour, and so do the words that neighbour it. A step out of
the block comes back in on the other side, with the bits moved on by one block.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxmc._xla import flipped, fused_sums, kept_in_loop
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import HasPacking
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.shifts import take_joined, take_nearby
from jaxmc.lattice.storage.flip_table import FlipTable
from jaxmc.lattice.storage.packed_draws import toss
from jaxmc.rng import Generator

_FEWEST_BITS = 4  # with fewer, a byte a spin is as fast


def blocks_per_axis(shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The cut that fills words best, or None if the shape does not pack."""
    if any(extent % 2 for extent in shape):
        return None
    cuts: list[tuple[int, ...]] = [()]
    for extent in shape:
        counts = [n for n in range(1, 33) if extent % (2 * n) == 0]
        cuts = [(*cut, n) for cut, n in itertools.product(cuts, counts) if math.prod(cut) * n <= 32]
    # Among equals, cut the last axes, which leaves long contiguous runs of words.
    best = max(cuts, key=lambda cut: (math.prod(cut), cut[::-1]))
    return best if math.prod(best) >= _FEWEST_BITS else None


class Words(NamedTuple):
    """A set bit is a -1. Each field has an entry for each colour."""

    spins: tuple[Array, ...]
    couplings: tuple[tuple[Array, ...], ...]
    """For each direction; empty if all are +1."""


@dataclasses.dataclass(frozen=True)
class PackedSpins:
    lattice: Lattice
    blocks: tuple[int, ...]
    order = "checkerboard"

    @property
    def colour_size(self) -> int:
        return self._block.size // 2

    def store(self, values: Array) -> Words:
        """`values` are the spins, or rows of the spins and their coupling in each direction."""
        spins, *couplings = map(self._pack, jnp.atleast_2d(values))
        return Words(spins, tuple(tuple(row[colour] for row in couplings) for colour in (0, 1)))

    def values(self, state: Words) -> Array:
        rows = [self._unpack(row) for row in (state.spins, *zip(*state.couplings, strict=True))]
        return jnp.stack(rows) if len(rows) > 1 else rows[0]

    def sweep(
        self, rng: Generator, state: Words, table: FlipTable
    ) -> tuple[Words, Array, Generator]:
        """Also gives the number of spins that flipped."""
        rng, table = kept_in_loop((rng, table))
        tallies = []
        for colour in (0, 1):
            words = list(state.spins)
            at_least = [jnp.zeros_like(words[colour])] * (len(table.up) - 1)
            for opposed in self._opposed(state, colour):
                one_fewer = [opposed, *(mask & opposed for mask in at_least)]
                at_least = [old | new for old, new in zip(at_least, one_fewer, strict=False)]
            flips, rng = toss(rng, table, at_least, words[colour])
            flips = flips if self._bits == 32 else flips & np.uint32(2**self._bits - 1)
            words[colour], tally = flipped(words[colour], flips)
            tallies.append(tally)
            state = state._replace(spins=tuple(words))
        return state, fused_sums([add(tallies)])[0].astype(jnp.int32), rng

    def count_down_and_broken(self, state: Words) -> list[Array]:
        """The numbers of spins at -1, and of broken bonds."""
        counts = [add(map(lax.population_count, x)) for x in (state.spins, self._opposed(state, 1))]
        return [total.astype(jnp.int32) for total in fused_sums(counts)]

    def _pack(self, signs: Array) -> tuple[Array, ...]:
        axes = len(self.blocks)
        split = signs.reshape(np.column_stack([self.blocks, self._block.shape]).ravel())
        down = split.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2)) < 0
        bits = down.reshape(self._bits, -1).astype(jnp.uint32) << self._shifts()
        words = bits.sum(0, dtype=jnp.uint32)
        return tuple(take_joined([words], sites) for sites in self._sites)

    def _unpack(self, colours: tuple[Array, ...]) -> Array:
        axes = len(self.blocks)
        words = take_joined(colours, np.argsort(np.concatenate(self._sites)))
        down = (words[None] >> self._shifts() & 1).astype(jnp.int8)
        split = down.reshape(self.blocks + self._block.shape)
        order = [axis + offset for axis in range(axes) for offset in (0, axes)]
        return 1 - 2 * split.transpose(order).ravel()

    @property
    def _bits(self) -> int:
        return math.prod(self.blocks)

    @property
    def _block(self) -> Lattice:
        return Lattice(np.floor_divide(self.lattice.shape, self.blocks).tolist())

    @property
    def _sites(self) -> list[NDArray[np.intp]]:
        colours = self._block.colours()
        return [np.flatnonzero(colours == colour) for colour in (0, 1)]

    def _shifts(self) -> NDArray[np.uint32]:
        return np.arange(self._bits, dtype=np.uint32)[:, None]

    def _opposed(self, state: Words, colour: int) -> list[Array]:
        """For each direction, the spins of `colour` whose bond there is broken."""
        block, sites, words = self._block, self._sites[colour], state.spins
        coordinates = np.unravel_index(sites, block.shape)
        opposed = []
        for direction, targets in enumerate(block.neighbours()):
            axis, step = direction // 2, (1, -1)[direction % 2]
            # Colours alternate along the last axis, so site i is word i // 2 of its colour.
            neighbours = take_nearby(words[1 - colour], targets[sites] // 2)
            if self.blocks[axis] > 1:
                leaves = coordinates[axis] == (block.shape[axis] - 1 if step == 1 else 0)
                neighbours = jnp.where(leaves, self._next_block(neighbours, axis, step), neighbours)
            if state.couplings[colour]:
                neighbours ^= state.couplings[colour][direction]
            opposed.append(words[colour] ^ neighbours)
        return opposed

    def _next_block(self, words: Array, axis: int, step: int) -> Array:
        """Each bit takes the value of the block that lies one step along `axis`."""
        bits = np.arange(self._bits).reshape(self.blocks)
        distances = (np.roll(bits, -step, axis) - bits).ravel()
        moved = jnp.zeros_like(words)
        for distance in np.unique(distances).tolist():
            mask = np.uint32(sum(1 << int(bit) for bit in np.flatnonzero(distances == distance)))
            moved |= (words >> distance if distance > 0 else words << -distance) & mask
        return moved


def packed_storage(model: Model) -> PackedSpins | None:
    packs = isinstance(model, HasPacking) and model.spin_packing() is not None
    blocks = blocks_per_axis(model.lattice.shape) if packs else None
    return PackedSpins(model.lattice, blocks) if blocks else None
