"""Which bit of which word holds each site of a packed lattice.

The lattice is cut into up to 32 equal blocks, and bit `b` of a word belongs to block `b`. A site's
colour is the sum of its coordinates, modulo the number of colours. That number divides a block's
extents, so the sites of a word have one colour, and so do the words that neighbour it. A step out
of the block comes back in on the other side, with the bits moved on by one block.

A small lattice has too few such blocks to fill a word. It is sheared first: the sum replaces the
last coordinate, so that a block can be a single site wide along the others. In a lattice of unit
cells, a site's colour is its place in the cell.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._xla import apart
from jaxmc.lattice.geometry.grid import Lattice, Offset, has_basis
from jaxmc.lattice.geometry.shifts import take_each_nearby, take_joined

_FEWEST_BITS = 4  # with fewer, a byte a spin is as fast
_MOST_COLOURS = 7
_NARROW = 4


@dataclasses.dataclass(frozen=True)
class Blocks:
    lattice: Lattice
    colours: int
    counts: tuple[int, ...]
    """Of blocks, along each axis."""
    is_sheared: bool = False

    @property
    def bits(self) -> int:
        return math.prod(self.counts)

    @property
    def words(self) -> int:
        """Of each colour."""
        return self.lattice.size // (self.bits * self.colours)

    def pack(self, flags: Any) -> tuple[Any, ...]:
        """From a boolean for each flat site to the words of each colour, in JAX or in NumPy."""
        flags = flags[np.argsort(self._sheared_places())] if self.is_sheared else flags

        def along_last_axis(flags: Any) -> Any:
            """By itself, since a CPU's sum over several axes does not vectorise."""
            split = flags.reshape(np.column_stack([self.counts, self._shape]).ravel())
            return (split.astype(jnp.uint32) << self._shifts()).sum(-2, dtype=jnp.uint32)

        def joined(rows: Any) -> Any:
            return rows.sum(tuple(range(0, rows.ndim - 1, 2)), dtype=jnp.uint32).ravel()

        if isinstance(flags, np.ndarray):
            return tuple(joined(along_last_axis(flags))[sites] for sites in self._sites())
        words = joined(apart(along_last_axis, flags))
        return tuple(take_joined([words], sites) for sites in self._sites())

    def unpack(self, colours: tuple[Array, ...]) -> Array:
        """An int8 0 or 1 for each flat site."""
        words = take_joined(colours, np.argsort(np.concatenate(self._sites())))
        spread = jnp.expand_dims(words.reshape(self._shape), range(0, 2 * len(self.counts), 2))
        flags = apart(self._flags, spread).ravel()
        return flags[self._sheared_places()] if self.is_sheared else flags

    def colour_of_sites(self) -> NDArray[np.intp]:
        """For each flat site."""
        coordinates = np.indices(self.lattice.shape).reshape(-1, self.lattice.size)
        return (coordinates[-1] if has_basis(self.lattice) else coordinates.sum(0)) % self.colours

    def colour_at(self, colour: int, offset: Offset) -> int:
        return (colour + (offset[-1] if has_basis(self.lattice) else sum(offset))) % self.colours

    def seen(
        self, colours: tuple[Array, ...], colour: int, offsets: Sequence[Offset]
    ) -> list[Array]:
        """For the sites of `colour`, the bits at each offset. Axes after the first are chains."""
        reaches = {offset: _reach(self, colour, offset) for offset in offsets}
        reads = [(self.colour_at(colour, offset), reaches[offset][0]) for offset in offsets]
        if colours[0].ndim == 1:
            found = take_each_nearby(colours, reads)
        else:
            found = [jnp.stack([colours[source][k] for k in indices]) for source, indices in reads]
        for k, offset in enumerate(offsets):
            for axis, step, leaves in reaches[offset][1]:
                moved, mask = self._next_block(found[k], axis, step), _for_chains(leaves, found[k])
                found[k] = moved if leaves.all() else jnp.where(mask, moved, found[k])
        return found

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of a block."""
        return tuple(np.floor_divide(self.lattice.shape, self.counts).tolist())

    def _sites(self) -> list[NDArray[np.intp]]:
        """Of a block, for each colour. Colours take turns along the last axis."""
        coordinates = np.indices(self._shape, np.int32, sparse=True)
        total = coordinates[-1] if self.is_sheared or has_basis(self.lattice) else sum(coordinates)
        colours = np.broadcast_to(total % self.colours, self._shape)
        return [np.flatnonzero(colours == colour) for colour in range(self.colours)]

    def _flags(self, words: Array) -> Array:
        """A row of a narrow block is too short for a vector, which then spans a row of blocks."""
        shifts, width = self._shifts(), self._shape[-1]
        if width <= _NARROW:
            shifts = np.repeat(shifts, width, -1).reshape(*shifts.shape[:-2], 1, -1)
            places, row = np.arange(shifts.shape[-1]) % width, words[..., :1]
            for place in range(1, width):
                row = jnp.where(places == place, words[..., place : place + 1], row)
            words = row
        return (words >> shifts & 1).astype(jnp.int8)

    def _sheared_places(self) -> NDArray[np.intp]:
        *others, _ = coordinates = np.indices(self.lattice.shape)
        return np.ravel_multi_index((*others, sum(coordinates)), self.lattice.shape, "wrap").ravel()

    def _shifts(self) -> NDArray[np.uint32]:
        """Each block's bit, with an axis for the places in a block after each of its own."""
        bits = np.arange(self.bits, dtype=np.uint32).reshape(self.counts)
        return np.expand_dims(bits, tuple(range(1, 2 * bits.ndim, 2)))

    def _next_block(self, words: Array, axis: int, step: int) -> Array:
        """Each bit takes the value of the block that lies `step` further along `axis`."""
        bits = np.arange(self.bits).reshape(self.counts)
        distances = (np.roll(bits, -step, axis) - bits).ravel()
        moved = jnp.zeros_like(words)
        for distance in np.unique(distances).tolist():
            mask = np.uint32(sum(1 << int(bit) for bit in np.flatnonzero(distances == distance)))
            moved |= (words >> distance if distance > 0 else words << -distance) & mask
        return moved


def _for_chains(mask: NDArray[np.bool_], words: Array) -> NDArray[np.bool_]:
    return np.expand_dims(mask, tuple(range(1, words.ndim)))


def _reach(
    blocks: Blocks, colour: int, offset: Offset
) -> tuple[NDArray[np.intp], list[tuple[int, int, NDArray[np.bool_]]]]:
    """The word that each reads; and an axis, a number of blocks, and the words that go so far."""
    steps = (*offset[:-1], sum(offset)) if blocks.is_sheared else offset
    here = np.unravel_index(blocks._sites()[colour], blocks._shape)
    there, crossings = [], []
    for axis, (x, step, extent) in enumerate(zip(here, steps, blocks._shape, strict=True)):
        crossed, place = np.divmod(x + step, extent)
        there.append(place)
        far = {step // extent, -(-step // extent)}
        crossings += [(axis, n, crossed == n) for n in sorted(far) if n % blocks.counts[axis]]
    indices = np.ravel_multi_index(there, blocks._shape) // blocks.colours
    return indices, [crossing for crossing in crossings if crossing[2].any()]


@functools.lru_cache(maxsize=16)
def cut_into_blocks(lattice: Lattice, *, may_shear: bool) -> Blocks | None:
    """The cut that fills words best, or None if the lattice does not pack."""
    if has_basis(lattice):
        *cells, sites = lattice.shape
        cut = Blocks(lattice, sites, (*_most_blocks(cells), 1))
        are_colours = sites <= _MOST_COLOURS and all(offset[-1] for offset in lattice.stencil)
        return cut if are_colours and cut.bits >= _FEWEST_BITS else None
    shape, sums = np.array(lattice.shape), np.sum(lattice.stencil, 1)
    fitting = (k for k in range(2, _MOST_COLOURS + 1) if (sums % k).all() and not (shape % k).any())
    if (colours := next(fitting, None)) is None:
        return None
    cuts = [Blocks(lattice, colours, _most_blocks(shape // colours))]
    if may_shear and not (shape % shape[-1]).any():
        cuts.append(
            Blocks(lattice, colours, _most_blocks([*shape[:-1], shape[-1] // colours]), True)
        )
    best = max(cuts, key=lambda cut: cut.bits)
    return best if best.bits >= _FEWEST_BITS else None


def _most_blocks(cells: NDArray[np.integer] | list[int]) -> tuple[int, ...]:
    cuts: list[tuple[int, ...]] = [()]
    for extent in cells:
        counts = [n for n in range(1, 33) if extent % n == 0]
        cuts = [(*cut, n) for cut, n in itertools.product(cuts, counts) if math.prod(cut) * n <= 32]
    # Among equals, cut the last axes, which leaves long contiguous runs of words.
    return max(cuts, key=lambda cut: (math.prod(cut), cut[::-1]))
