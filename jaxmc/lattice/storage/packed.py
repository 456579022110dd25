"""Two-state spins stored one to a bit, and their sweep, a colour at a time.

A flip depends on how many of a spin's bonds are broken. Where some bonds are absent, each bond
counts as two of half the strength, and an absent one as one broken and one not.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import is_traced
from jaxmc._xla import flipped, fused_sums, kept_in_loop, lanes
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import HasPacking
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.geometry.grid import Lattice, directions_at, has_basis, is_torus
from jaxmc.lattice.storage.blocks import Blocks, cut_into_blocks
from jaxmc.lattice.storage.flip_table import FlipTable
from jaxmc.lattice.storage.packed_draws import WORDS_PER_TOSS, toss
from jaxmc.lattice.storage.sites import visits
from jaxmc.mcmc.parameters import varied_in
from jaxmc.rng import Generator
from jaxmc.rng.xoshiro import feed

Masks = tuple[tuple[Array, ...], ...]
"""Words for each colour and direction; or for each colour, none."""


class Words(NamedTuple):
    """A set bit is a -1."""

    spins: tuple[Array, ...]
    """For each colour."""
    couplings: Masks
    """Those that are a chain's own."""


class WidelyPacked(Words):
    """The state of `widely_packed`."""


class Bonds(NamedTuple):
    """What all chains share."""

    negative: Masks
    present: Masks


@dataclasses.dataclass(frozen=True)
class PackedSpins:
    blocks: Blocks
    has_gaps: bool = False
    """Whether some bonds are absent."""
    kind: type[Words] = Words
    order = "checkerboard"

    @property
    def lattice(self) -> Lattice:
        return self.blocks.lattice

    @property
    def colour_size(self) -> int:
        return self.blocks.words

    @property
    def bonds_per_site(self) -> int:
        return len(self.directions(0)) * (1 + self.has_gaps)

    def strength(self, coupling: Array | None) -> Array | float | None:
        """Of each of those bonds; None for 1. It is NaN if the couplings do not fit the storage."""
        if coupling is None:
            return 0.5 if self.has_gaps else None
        sizes = jnp.abs(coupling)
        fits = ((sizes == sizes.max()) | (self.has_gaps & (sizes == 0))).all()
        return jnp.where(fits, sizes.max() / (1 + self.has_gaps), jnp.nan)

    def store(self, values: Array) -> Words:
        """`values` are the spins, or rows of the spins and their coupling in each direction."""
        spins, *couplings = (self.blocks.pack(row < 0) for row in jnp.atleast_2d(values))
        return self.kind(spins, tuple(tuple(row[c] for row in couplings) for c in self._colours))

    def values(self, state: Words) -> Array:
        packed = state.spins, *zip(*state.couplings, strict=True)
        rows = [1 - 2 * self.blocks.unpack(row) for row in packed]
        return jnp.stack(rows) if len(rows) > 1 else rows[0]

    def sweep(
        self,
        rng: Generator,
        state: Words,
        table: FlipTable,
        coupling: Array | None,
        back: bool = False,
    ) -> tuple[Words, Array, Generator]:
        """Also gives the number of spins that flipped."""
        shared = table, self.bonds(coupling), state.couplings
        sweep = functools.partial(self._sweep, back)
        spins, flips, rng = lanes.chains_last(sweep, shared, (state.spins, rng))
        return state._replace(spins=spins), flips.astype(jnp.int32), rng

    def totals(self, state: Words, coupling: Array | None) -> tuple[Array, Array]:
        """`Σ s` and `Σ J s s'`."""
        shared = self.bonds(coupling), state.couplings
        counts = lanes.chains_last(self._count_down_and_broken, shared, state.spins)
        down, broken = (count.astype(jnp.int32) for count in counts)
        size, strength = self.lattice.size, self.strength(coupling)
        bonds = size * len(self.directions(0)) // 2 - broken
        bonds = bonds if self.has_gaps else bonds - broken
        weight = None if strength is None else strength * (1 + self.has_gaps)
        return size - down - down, bonds if weight is None else weight * bonds.astype(float)

    def staggered_total(self, state: Words) -> Array:
        """For two colours: `Σ s` of one, less that of the other."""

        def count(_: None, spins: tuple[Array, ...]) -> Array:
            first, second = fused_sums(list(map(lax.population_count, spins)))
            return second.astype(jnp.int32) - first.astype(jnp.int32)

        return 2 * lanes.chains_last(count, None, state.spins)

    def directions(self, colour: int) -> list[int]:
        return directions_at(self.lattice, colour)

    @property
    def _colours(self) -> range:
        return range(self.blocks.colours)

    def _sweep(
        self,
        back: bool,
        shared: tuple[FlipTable, Bonds, Masks],
        own: tuple[tuple[Array, ...], Generator],
    ) -> tuple[tuple[Array, ...], Array, Generator]:
        (table, bonds, couplings), (spins, rng) = shared, own
        rng, table = kept_in_loop((rng, table))
        tallies = []
        for colour in visits(len(spins), back):
            old = spins[colour]
            opposed = self.opposed(spins, bonds, couplings, colour, self.directions(colour))
            at_least = thermometer(opposed, len(table.up) - 1)
            tossed = functools.partial(self._tossed, table, at_least, old)
            (new, tally), rng = feed(rng, WORDS_PER_TOSS, old, tossed)
            spins = (*spins[:colour], new, *spins[colour + 1 :])
            tallies.append(tally)
        return spins, fused_sums([add(tallies[: len(spins)])])[0], rng

    def _tossed(
        self, table: FlipTable, at_least: list[Array], down: Array, words: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        flips, bits = toss(words, table, at_least, down), self.blocks.bits
        return flipped(down, flips if bits == 32 else flips & np.uint32(2**bits - 1))

    def _count_down_and_broken(
        self, bonds: tuple[Bonds, Masks], spins: tuple[Array, ...]
    ) -> list[Array]:
        broken = []
        for colour in self._colours:  # each bond from its end with the higher colour
            ends = [self.blocks.colour_at(colour, offset) for offset in self.lattice.directions]
            lower = [k for k in self.directions(colour) if ends[k] < colour]
            broken += self.opposed(spins, *bonds, colour, lower)
        return list(fused_sums([add(map(lax.population_count, x)) for x in (spins, broken)]))

    def opposed(
        self,
        spins: tuple[Array, ...],
        shared: Bonds,
        own: Masks,
        colour: int,
        directions: list[int],
    ) -> list[Array]:
        """For each bond in those directions, the spins of `colour` at which it is broken."""
        opposed, used = [], np.uint32(2**self.blocks.bits - 1)
        seen = self.blocks.seen(spins, colour, [self.lattice.directions[k] for k in directions])
        for k, neighbours in zip(directions, seen, strict=True):
            broken = spins[colour] ^ neighbours
            for negative in filter(None, (own[colour], shared.negative[colour])):
                broken ^= negative[k]
            if present := shared.present[colour]:
                opposed += [broken & present[k], broken | (present[k] ^ used)]
            else:
                opposed.append(broken)
        return opposed

    def bonds(self, coupling: Array | None) -> Bonds:
        lattice, none = self.lattice, ((),) * self.blocks.colours
        negative = none if coupling is None else self._masks(coupling < 0)
        if not self.has_gaps:
            return Bonds(negative, none)
        present = jnp.asarray(np.array([lattice.inside(offset) for offset in lattice.stencil]))
        if coupling is not None:
            present &= jnp.expand_dims(coupling != 0, range(coupling.ndim, present.ndim))
        return Bonds(negative, self._masks(present))

    def _masks(self, flags: Array) -> Masks:
        """From one flag, one for each offset, or one for each bond."""
        blocks, stencil, backwards = (
            self.blocks,
            self.lattice.stencil,
            self.lattice.directions[1::2],
        )
        if flags.ndim < 2:
            words = jnp.where(flags, np.uint32(2**blocks.bits - 1), np.uint32(0))
            each = jnp.repeat(jnp.broadcast_to(words, len(stencil)), 2)[:, None]
            return (tuple(each),) * blocks.colours
        forward = [blocks.pack(row.ravel()) for row in flags]
        pairs = list(zip(forward, backwards, strict=True))
        return tuple(
            tuple(x for row, back in pairs for x in (row[c], *blocks.seen(row, c, [back])))
            for c in self._colours
        )


def thermometer(masks: list[Array], most: int) -> list[Array]:
    """The bits that are set in 1 or more of the masks, in 2 or more, and so on up to `most`."""
    at_least = [jnp.zeros_like(masks[0])] * most
    for mask in masks:
        one_fewer = [mask, *(was & mask for was in at_least)]
        at_least = [was | new for was, new in zip(at_least, one_fewer, strict=False)]
    return at_least


def packed_storage(model: Model) -> PackedSpins | None:
    """For any generator. Packing changes the draws, so released records limit what it takes."""
    packing = model.spin_packing() if isinstance(model, HasPacking) else None
    lattice = graph_of(model)
    if packing is None or not isinstance(lattice, Lattice):
        return None
    if packing.is_derived or (lattice.cell is not None and packing.coupling is None):
        return (wide := widely_packed(model)) and dataclasses.replace(wide, kind=Words)
    if packing.coupling is not None:
        return None
    blocks = cut_into_blocks(lattice, may_shear=False) if is_torus(lattice) else None
    return PackedSpins(blocks) if blocks and blocks.colours == 2 else None


def widely_packed(model: Model) -> PackedSpins | None:
    """For `Xoshiro`: every model that can be packed, as densely as it can."""
    packing = model.spin_packing() if isinstance(model, HasPacking) else None
    lattice = graph_of(model)
    if packing is None or not isinstance(lattice, Lattice):
        return None
    blocks = cut_into_blocks(lattice, may_shear=True)
    if blocks is None or len({len(directions_at(lattice, c)) for c in range(blocks.colours)}) > 1:
        return None
    wraps = lattice.periodic[:-1] if has_basis(lattice) else lattice.periodic
    has_gaps, coupling = not all(wraps), packing.coupling
    if coupling is not None and coupling.ndim:
        varied = varied_in(model)  # the couplings of other rungs may not fit
        if varied and any(x.ndim > 1 for x in varied.arrays.values()):
            return None
        if is_traced(coupling) or len(set(np.unique(np.abs(coupling))) - {0}) > 1:
            return None
        has_gaps |= not np.all(np.asarray(coupling))
    return PackedSpins(blocks, has_gaps, WidelyPacked)
