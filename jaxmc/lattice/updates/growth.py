"""One cluster, grown site by site, in a loop that XLA compiles to native code on a CPU.

It does so only if a turn touches less than a kilobyte, and so a turn carries a site's bonds as the
bits of one word. A turn must also write first, from carried scalars, and read last, or XLA copies
the arrays every time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import apart, for_cpu
from jaxmc._xla.serial import at, in_turn, put
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.rng.generator import G, Generator

MOST_DIRECTIONS = 16
_GROUP = 6  # directions whose sites join the queue in one write


class Tape(NamedTuple):
    """Random numbers for the next bonds that a cluster comes to."""

    draw: Callable[[Generator], tuple[Any, Generator]]
    last_place: int
    """At which there are still enough for a site."""


class Bonds(NamedTuple):
    cells: Array
    """A number for each flat site. It becomes 0 when the site is done."""
    leads_on: Callable[[Array, Sequence[Array], Any, Array], tuple[Array, Array]]
    """From the cells of a site and of its neighbours, a tape and a place on it, to the site's open
    bonds, `as_bits`, and the next place. No bond is open that has a cell of 0 at either end."""
    tape: Tape | None = None


class _Growth(NamedTuple):
    cells: Array
    queue: Array
    """A site waits once for each open bond that has reached it."""
    head: Array
    end: Array
    site: Array
    leads_on: Array
    place: Array


def as_bits(flags: Sequence[Array]) -> Array:
    """One for each direction."""
    return functools.reduce(lax.add, (x.astype(jnp.uint32) << k for k, x in enumerate(flags)))


def can_grow(lattice: Geometry) -> TypeGuard[Lattice]:
    """Whether that is faster than labelling all clusters, on the device that is traced for."""
    return for_cpu() and isinstance(lattice, Lattice) and len(lattice.directions) <= MOST_DIRECTIONS


def grow_cluster(lattice: Lattice, bonds: Bonds, root: Array, rng: G) -> tuple[Array, G]:
    """Whether each flat site is joined to `root`."""
    queue = jax.ShapeDtypeStruct((lattice.size * len(lattice.stencil) + 2 + _GROUP,), jnp.uint32)
    grow = functools.partial(_grow, lattice, bonds, root, rng if bonds.tape else None)
    is_done, later = in_turn(grow, queue)

    def is_in(cells: Array) -> Array:
        return is_done & (cells != 0) | (jnp.arange(lattice.size, dtype=root.dtype) == root)

    return apart(is_in, bonds.cells), later or rng


def _grow(lattice: Lattice, bonds: Bonds, root: Array, rng: Any, queue: Array) -> tuple[Array, Any]:
    kinds, steps, chosen_steps = jax.tree.map(jnp.asarray, _steps(lattice))

    def turn(tape: Any, now: _Growth) -> _Growth:
        cells, queue, end = put(now.cells, now.site, jnp.zeros(1, dtype)), now.queue, now.end
        for group, table in enumerate(chosen_steps):
            bits = now.leads_on >> group * _GROUP & 2**_GROUP - 1
            row = at(kinds, now.site).astype(jnp.uint32) << table.shape[1] | bits
            queue, end = (
                put(queue, end, now.site + at(table, row)),
                end + lax.population_count(bits),
            )
        site = at(queue, now.head)
        around = [at(cells, site + step) for step in at(steps, at(kinds, site))]
        found = bonds.leads_on(at(cells, site), around, tape, now.place)
        return _Growth(cells, queue, now.head + 1, end, site, *found)

    def goes_on(now: _Growth) -> Array:
        return now.head <= now.end

    def along_a_tape(carry: tuple[_Growth, Generator]) -> tuple[_Growth, Generator]:
        assert bonds.tape
        (tape, rng), last = bonds.tape.draw(carry[1]), bonds.tape.last_place
        turns, first = functools.partial(turn, tape), carry[0]._replace(place=zero)
        return lax.while_loop(lambda now: goes_on(now) & (now.place <= last), turns, first), rng

    # The first turn has no site to finish, so it gets a spare one.
    dtype, zero, spare = bonds.cells.dtype, jnp.uint32(0), jnp.uint32(lattice.size)
    queue = put(queue, zero, root.astype(jnp.uint32)[None])
    now = _Growth(jnp.pad(bonds.cells, (0, 1)), queue, zero, zero + 1, spare, zero, zero)
    if bonds.tape:
        now, rng = lax.while_loop(lambda carry: goes_on(carry[0]), along_a_tape, (now, rng))
    else:
        now = lax.while_loop(goes_on, functools.partial(turn, None), now)
    return now.queue, (now.cells[:-1] == 0, rng)


@functools.lru_cache(maxsize=8)
def _steps(lattice: Lattice) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each site's kind, and for each kind the steps in the flat index to its neighbours.

    Only sites near an edge differ, so these stay in a cache where a table of neighbours would not.
    An absent bond leads to the spare site, since XLA clamps an index. Last, for each group of
    directions, each kind and each set of bits, come the steps of those bits, and then the others.
    """
    sites = np.arange(lattice.size, dtype=np.int32)
    every = np.where(lattice.present(), lattice.neighbours() - sites, lattice.size)
    kinds: np.ndarray = np.zeros_like(sites)
    for row in every:
        values, own = np.unique(row, return_inverse=True)
        _, firsts, kinds = np.unique(kinds * len(values) + own, True, True)
    steps, chosen = every[:, firsts].T.astype(np.uint32), []
    for group in np.split(steps, range(_GROUP, len(every), _GROUP), 1):
        count = group.shape[1]
        bits = np.arange(2**count)[:, None] >> np.arange(count) & 1
        chosen.append(group[:, np.argsort(-bits, kind="stable")].reshape(-1, count))
    padded = np.resize(steps, (max(256, len(steps)), len(every)))  # so a byte needs no clamping
    return kinds.astype(np.min_scalar_type(kinds.max())), padded, chosen
