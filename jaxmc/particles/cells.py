"""Cells, which make the cost of a move independent of the number of particles.

A grid at a random shift is coloured so that no two cells of one colour touch. Each cell of a colour
is then a small box of its own, with a list of the particles in it and around it. A move that would
leave its cell is rejected. So a sweep keeps every cell's count, and may decide by those counts
which particles move, without bias. Anderson et al., J. Comput. Phys. 254, 27 (2013).
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, apart, for_cpu, lanes, serial
from jaxmc.particles import pairs
from jaxmc.particles.box import EMPTY
from jaxmc.particles.field import Field
from jaxmc.particles.pairs import Rows, Terms

P = ParamSpec("P")
T = TypeVar("T")

MOST_ALONG_AN_AXIS = 1024
SPARE = 1.2
"""A default capacity, over the particles that are expected."""

_FEWEST_PARTICLES, _FEWEST_IN_A_CELL = 1000, 5
_OVERHEAD = 1.5


@dataclasses.dataclass(frozen=True)
class Cells:
    counts: tuple[int, ...]
    """Along each axis: 1, or an even number from 4 up."""
    capacity: int
    """Of the whole box."""

    @classmethod
    def fitted(cls, sides: np.ndarray, reach: float, capacity: int) -> "Cells":
        side = max(reach, (_FEWEST_IN_A_CELL * sides.prod() / capacity) ** (1 / len(sides)))
        counts = np.minimum(2 * (sides / (2.002 * side)).astype(int), MOST_ALONG_AN_AXIS)
        return cls(tuple(np.where(counts < 4, 1, counts).tolist()), capacity)

    def pay_for(self, slots: int) -> bool:
        terms = self.size * self.turns * self.room(len(self.offsets))
        return slots > _FEWEST_PARTICLES and _OVERHEAD * terms < slots**2

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def turns(self) -> int:
        """The most particles of a cell that a sweep moves."""
        return math.ceil(self.capacity / self.size / SPARE)

    def room(self, cells: int) -> int:
        """For the particles of so many."""
        mean = cells * self.capacity / self.size
        return math.ceil(mean + 4 * mean**0.5 + 12)

    def fractions(self) -> tuple[float, ...]:
        """Of each side, within which all of a particle's partners are seen."""
        return tuple(1 / 2 if n == 1 else 1 / n - 2.0**-20 for n in self.counts)

    @property
    def offsets(self) -> np.ndarray:
        """To itself, then to the neighbours ahead, and then to those behind."""
        found = list(itertools.product(*([-1, 0, 1] if n > 1 else [0] for n in self.counts)))
        return np.roll(found, -(len(found) // 2), 0)

    def batches(self, offsets: np.ndarray, rows: int) -> np.ndarray:
        """`(batches, offsets, cells)`: the neighbours of cells of one colour, which go together.

        On a CPU their `rows` fit in the cache, and the empty cell `size` fills up its vectors.
        """
        cells = np.indices(self.counts).reshape(len(self.counts), 1, -1)
        colour = np.ravel_multi_index(tuple(cells[:, 0] % 2), (2,) * len(self.counts))
        order = np.argsort(colour, kind="stable").reshape(len(np.unique(colour)), -1)
        found = np.ravel_multi_index(tuple(cells + offsets.T[..., None]), self.counts, "wrap")
        found, count = found[:, order].astype(np.int32), order.shape[1]
        width = lanes.tile_width(count, rows) if for_cpu() else count
        found = np.pad(found, ((0, 0), (0, 0), (0, -count % width)), constant_values=self.size)
        return found.reshape(len(offsets), -1, width).swapaxes(0, 1)

    def cell_of(self, places: Sequence[Array], shift: Array) -> Array:
        cell: Any = 0
        for axis, (x, count) in enumerate(zip(places, self.counts, strict=True)):
            cell = cell * count + (
                lax.shift_right_logical(x + shift[axis], np.int32(12)) * count >> 20
            )
        return cell


class _Sorted(NamedTuple):
    order: Array
    rows: Rows
    starts: Array
    counts: Array


def _sorted(cells: Cells, rows: Rows, shift: Array) -> _Sorted:
    cell, bits = cells.cell_of(rows.places, shift), rows.size.bit_length()
    if rows.species is not None:
        cell = jnp.where(rows.species == EMPTY, cells.size, cell)
    if bits + cells.size.bit_length() < 32:  # one array sorts several times as fast as two
        keys = cell << bits | jnp.arange(rows.size, dtype=jnp.int32)
        order = lax.sort(keys, is_stable=False) & 2**bits - 1
    else:
        order = jnp.argsort(cell).astype(jnp.int32)
    counts = jnp.zeros(cells.size + 1, jnp.int32).at[cell].add(1, **TRUSTED).at[-1].set(0)
    starts = jnp.cumsum(counts, dtype=jnp.int32) - counts
    return _Sorted(order, _taken(rows, order), starts, counts)


def _taken(tree: Any, indices: Array) -> Any:
    return jax.tree.map(lambda x: x.at[indices].get(**TRUSTED), tree)


def _listed(grid: _Sorted, around: Array, room: int) -> tuple[Array, Array]:
    """`(room, cells)`: the indices of the particles in the cells `around` each; and how many."""
    counts, starts = _taken((grid.counts, grid.starts), around)
    ends = jnp.cumsum(counts, 0, jnp.int32)
    ends, bases = lax.optimization_barrier((ends, starts + counts - ends))
    slot, base = jnp.arange(room, dtype=jnp.int32)[:, None], bases[0]
    for k in range(1, len(around)):
        base = jnp.where(slot >= ends[k - 1], bases[k], base)
    return jnp.minimum(slot + base, grid.rows.size - 1), ends[-1]


def _gathered(rows: Rows, indices: Array, count: Array) -> Rows:
    places, species = _taken(rows, apart(lambda x: x, indices))
    is_listed = jnp.arange(len(indices))[:, None] < count
    return Rows(places, jnp.where(is_listed, 0 if species is None else species, np.int32(EMPTY)))


def _chain_by_chain(function: Callable[P, T]) -> Callable[P, T]:
    """On a CPU, where the lookups of several chains at once cost three times as much."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if not for_cpu():
            return function(*args, **kwargs)
        nothing = jax.ShapeDtypeStruct((), jnp.int32)
        return serial.in_turn(lambda scratch: (scratch, function(*args, **kwargs)), nothing)

    return wrapper


@_chain_by_chain
def displaced(
    cells: Cells, field: Field, rows: Rows, shift: Array, draws: tuple[Any, Array, Array]
) -> tuple[tuple[Array, ...], Array]:
    """The places after a sweep, and how many particles have tried a move.

    The `draws` are each particle's jump and budget, and a uniform for each cell and one more.
    """
    grid, room = _sorted(cells, rows, shift), cells.room(len(cells.offsets))
    (jumps, budgets), turns = _taken(draws[:2], grid.order), cells.turns
    slot = jnp.arange(room, dtype=jnp.int32)[:, None]

    def colour(places: tuple[Array, ...], around: Any) -> tuple[tuple[Array, ...], Array]:
        indices, listed = _listed(grid, around, room)
        start, count, uniform = _taken((grid.starts, grid.counts, draws[2]), around[0])
        # A cell with more particles than turns begins at a random one.
        turned = slot + jnp.minimum((uniform * count).astype(jnp.int32), count - 1)
        turned = start + jnp.where(turned < count, turned, turned - count)
        indices = jnp.where(slot < count, turned, indices)
        near, movers = _gathered(Rows(places, grid.rows.species), indices, listed), indices[:turns]
        goals = tuple(
            x[:turns] + y for x, y in zip(near.places, _taken(jumps, movers), strict=True)
        )
        tries = (slot[:turns] < count) & (listed <= room)
        stays = tries & (cells.cell_of(goals, shift) == around[0])
        own = jnp.where(stays, _taken(budgets, movers), -jnp.inf)
        moved = jax.vmap(functools.partial(pairs.displaced, field), -1, -1)(near, goals, own)
        movers = jnp.where(stays, movers, rows.size)
        places = tuple(x.at[movers].set(y, mode="drop") for x, y in zip(places, moved, strict=True))
        return places, tries.sum(dtype=jnp.int32)

    places, tried = lax.scan(colour, grid.rows.places, cells.batches(cells.offsets, room))
    restored = (jnp.zeros_like(x).at[grid.order].set(x, **TRUSTED) for x in places)
    return tuple(restored), tried.sum()


@_chain_by_chain
def summed(
    cells: Cells, terms: Terms, field: Field, own: Any, rows: Rows, shift: Array
) -> tuple[Array, Array]:
    """Each of the terms over all pairs, and whether some did not fit into the lists."""
    grid, ahead = _sorted(cells, rows, shift), cells.offsets[: len(cells.offsets) // 2 + 1]
    first, widest = cells.room(1), cells.room(len(ahead))

    def colour(around: Array) -> tuple[Array, Array]:
        indices, listed = _listed(grid, around, first + widest)
        count, slot = _taken(grid.counts, around[0]), jnp.arange(first, dtype=jnp.int32)[:, None]
        widths = jnp.where(slot < count, listed - slot - 1, 0)
        near = _gathered(grid.rows, indices, listed)
        each = functools.partial(pairs.summed_ahead, terms, field, own, widest=widest)
        is_full = (count > first) | (listed > widest)
        return jax.vmap(each, -1)(near, widths).sum(0), is_full.any()

    totals, are_full = lax.map(colour, cells.batches(ahead, pairs.SUMMED_ROWS * widest))
    return totals.sum(0), are_full.any()
