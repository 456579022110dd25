"""The bonds that an exchange tries at once: no two share a site, or have a bond between them."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.base import Geometry, adjacency, joined_pairs
from jaxmc.lattice.geometry.colouring import colour_greedily
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.rows import all_rows, in_even_groups
from jaxmc.lattice.storage.blocks import Blocks
from jaxmc.lattice.storage.packed_exchange import Turns
from jaxmc.lattice.storage.sites import padded

_GROUP_OVERHEAD = 32


class Groups(NamedTuple):
    ends: np.ndarray
    """The sites, as `(groups, 2, bonds in each)`. A short group repeats itself."""
    is_real: np.ndarray


class History(NamedTuple):
    """Places in an array of all sites, and then of the new values at the ends of each group.

    A sweep only appends to it, since XLA's scatters are slow.
    """

    seen: Any
    """`(groups, 2 + 2 directions, bonds)`: the latest of both ends, and of their neighbours. The
    second end sees the first as it would be after the exchange."""
    last: Any
    """Of each site."""


@functools.lru_cache(maxsize=4)
def bond_groups(geometry: Geometry) -> Groups:
    if not len(pairs := joined_pairs(geometry)):
        raise ValueError("Kawasaki needs a bond between two sites")
    chosen, is_real = padded(in_even_groups(_colours(geometry, pairs), _GROUP_OVERHEAD))
    return Groups(pairs[chosen].swapaxes(1, 2).astype(np.int32), is_real)


def _colours(geometry: Geometry, pairs: np.ndarray) -> np.ndarray:
    degrees = geometry.degrees()
    conflicts = float(degrees[pairs].sum(1) @ degrees[pairs].min(1).astype(float)) * 2
    require_memory(40 * conflicts, "sorting the bonds for Kawasaki", "use a graph without hubs")
    bonds = np.repeat(np.arange(len(pairs)), 2)
    ends = scipy.sparse.csr_array(
        (np.ones(pairs.size, np.float32), (bonds, pairs.ravel())), (len(pairs), geometry.size)
    )
    near = scipy.sparse.csr_array(ends @ adjacency(joined_pairs(geometry), geometry.size) @ ends.T)
    return colour_greedily(near, np.arange(len(pairs)))


@functools.lru_cache(maxsize=4)
def packed_turns(blocks: Blocks) -> list[Turns]:
    """Each bond from its end with the lower colour."""
    lattice, colours, found = blocks.lattice, blocks.colour_of_sites(), []
    neighbours, present = lattice.neighbours(), lattice.present()
    for k, colour in itertools.product(range(len(neighbours)), range(blocks.colours)):
        others = neighbours[k]
        sites = np.flatnonzero(present[k] & (colours == colour) & (colours[others] > colour))
        if len(sites):
            turns = np.full(lattice.size, -1)
            turns[sites] = _colours(lattice, np.column_stack([sites, others[sites]]))
            masks = [blocks.pack(turns == turn)[colour] for turn in range(turns.max() + 1)]
            found.append(Turns(colour, k, np.stack(masks)))
    return found


@functools.lru_cache(maxsize=4)
def history(geometry: Any) -> History:
    """Of a lattice, or of a graph without hubs."""
    is_lattice, groups = isinstance(geometry, Lattice), bond_groups(geometry)
    neighbours = geometry.neighbours() if is_lattice else all_rows(geometry).neighbours
    appended = geometry.size + np.arange(groups.ends.size).reshape(groups.ends.shape)
    latest, seen = np.arange(geometry.size, dtype=np.int32), []
    for ends, is_real, places in zip(*groups, appended, strict=True):
        first, second = ends
        beside_second = np.where(neighbours[:, second] == first, second, neighbours[:, second])
        seen.append(latest[np.concatenate([ends, neighbours[:, first], beside_second])])
        latest[ends[:, is_real]] = places[:, is_real]
    return History(np.stack(seen), latest)
