"""The bonds of a graph's sites as a table of fixed width, in which a hub takes several rows."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.shells import Shells

ALWAYS_FITS = 16
"""A site with so many bonds is no hub."""


class Rows(NamedTuple):
    """For groups of sites. The first three are `(groups, width, rows)`."""

    neighbours: np.ndarray
    halves: np.ndarray
    """Twice the index of the bond, plus 1 at its second end."""
    present: np.ndarray
    owners: np.ndarray | None
    """The place in its group of each row's site; None if the graph has no hub."""
    kinds: np.ndarray | None = None
    """Of `Shells`, `halves` with the bond's class for its index; the next number if absent."""


@functools.lru_cache(maxsize=16)
def row_width(graph: Graph) -> int:
    """The greatest degree, unless that would leave most of the table empty."""
    degrees = graph.degrees()
    fits = degrees.max() <= max(ALWAYS_FITS, 3 * degrees.mean())
    return int(max(1, degrees.max()) if fits else np.ceil(degrees.mean()))


def has_hubs(graph: Graph) -> bool:
    return row_width(graph) < graph.degrees().max()


def bond_rows(graph: Graph, sites: NDArray[np.integer], real: ArrayLike = True) -> Rows:
    """For `sites` as `(groups, sites in each)`. Those that only pad a group get no bonds."""
    ends, width, degrees = graph.bonds().ravel(), row_width(graph), graph.degrees()
    ends = ends if len(ends) else np.zeros(2, np.int32)  # for what is absent to point to
    by_site, firsts = np.argsort(ends, kind="stable"), np.cumsum(degrees) - degrees
    degrees = np.where(real, degrees[sites], 0)
    counts = np.where(real, row_counts(graph)[sites], 1)
    length = int(counts.sum(1).max())
    what = f"the neighbour tables of {graph}"
    require_memory(48 * len(sites) * width * length, what, 'use order="checkerboard"')
    # Spare rows go to the last site of their group, and lie beyond its bonds.
    counts[:, -1] += length - counts.sum(1)
    owners = np.repeat(np.arange(sites.size), counts.ravel())
    turns = np.arange(len(owners)) - (np.cumsum(counts) - counts.ravel())[owners]
    own = sites.ravel()[owners].reshape(len(sites), 1, length)
    ranks = turns.reshape(own.shape) * width + np.arange(width)[:, None]
    present = ranks < degrees.ravel()[owners].reshape(own.shape)
    halves = by_site[np.where(present, firsts[own] + ranks, 0)].astype(np.int32)
    places = (owners % sites.shape[1]).reshape(len(sites), -1).astype(np.int32)
    found = Rows(ends[halves ^ 1], halves, present, places if has_hubs(graph) else None)
    if not isinstance(graph, Shells):
        return found
    kinds = 2 * np.append(graph.bond_classes(), 0)[halves >> 1] + (halves & 1)
    return found._replace(kinds=np.where(present, kinds, 2 * len(graph.classes)).astype(np.int32))


@functools.lru_cache(maxsize=4)
def all_rows(graph: Graph) -> Rows:
    """Of all sites in order, without the axis of groups."""
    return jax.tree.map(lambda table: table[0], bond_rows(graph, np.arange(graph.size)[None]))


@functools.lru_cache(maxsize=4)
def forward_rows(graph: Shells) -> Rows:
    """As `all_rows`, with each bond at its first end alone."""
    rows: Any = all_rows(graph)
    is_kept = rows.present & (rows.halves & 1 == 0)
    order = np.argsort(~is_kept, 0, kind="stable")[: max(1, is_kept.sum(0).max())]
    tables = (
        rows.neighbours,
        rows.halves,
        is_kept,
        np.where(is_kept, rows.kinds, 2 * len(graph.classes)),
    )
    neighbours, halves, present, kinds = (np.take_along_axis(x, order, 0) for x in tables)
    return Rows(neighbours, halves, present, rows.owners, kinds)


def row_counts(graph: Graph) -> NDArray[np.int64]:
    """How many rows each site takes."""
    return np.maximum(1, -(-graph.degrees() // row_width(graph)))


def in_even_groups(
    colours: NDArray[np.integer], overhead: int, loads: ArrayLike = 1
) -> list[NDArray[np.intp]]:
    """The colours, cut so that little is lost in padding all to one length.

    `overhead` is the cost of a further group, and `loads` that of each member, in entries.
    """
    sizes, loads = np.bincount(colours), np.broadcast_to(loads, colours.shape)
    members = np.split(np.lexsort((-loads, colours)), np.cumsum(sizes)[:-1])
    excesses = [(len(one), loads[one][loads[one] > 1] - 1) for one in members if loads[one[0]] > 1]

    def cost(length: int) -> int:
        most = max((each[:: -(-size // length)].sum() for size, each in excesses), default=0)
        return (-(-sizes // length)).sum() * (length + most + overhead)

    length = min(np.unique(-(-np.unique(sizes)[:, None] // np.arange(1, 17))), key=cost)
    hands = (-(-sizes // length)).tolist()  # dealt like cards, so that they share the hubs
    return [one[k::count] for one, count in zip(members, hands, strict=True) for k in range(count)]
