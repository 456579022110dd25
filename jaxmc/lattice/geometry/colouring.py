"""Colouring a lattice so that no bond joins two sites of one colour.

Each axis is cut into short runs, and a site is labelled by its places in them. The labels form a
small graph, which is searched for a colouring; the runs that need the fewest colours win. A graph
without such regularity is coloured greedily.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Offsets = tuple[tuple[int, ...], ...]

_MOST_LABELS = 700
_MOST_CELLS = 40
_SEARCH_STEPS = 3000


@functools.lru_cache(maxsize=8)
def find_colours(
    shape: tuple[int, ...], stencil: Offsets, periodic: tuple[bool, ...]
) -> NDArray[np.int32]:
    colours: NDArray[np.integer]
    if all(np.abs(offset).sum() == 1 for offset in stencil):
        colours = _along_axes(shape, periodic)
    else:
        colours = _search(shape, stencil, periodic)
    for offset in stencil:
        pairs = [_pairs(*axis) for axis in zip(shape, offset, periodic, strict=True)]
        here, there = (colours[np.ix_(*ends)] for ends in zip(*pairs, strict=True))
        if any(np.any(a != b) for a, b in pairs) and np.any(here == there):
            raise AssertionError(f"the colouring of {shape} joins like colours along {offset}")
    flat = np.unique(colours, return_inverse=True)[1].astype(np.int32).ravel()
    flat.flags.writeable = False
    return flat


def _along_axes(shape: tuple[int, ...], periodic: tuple[bool, ...]) -> NDArray[np.int8]:
    """The checkerboard, with a third colour if a ring is odd."""
    total, count = np.zeros((), np.int8), 2
    for extent, wraps in zip(shape, periodic, strict=True):
        ring = (np.arange(extent) % 2).astype(np.int8)
        if wraps and extent > 1 and extent % 2:
            ring[-1], count = 2, 3
        total = np.add.outer(total, ring)
    return total % count


def _pairs(extent: int, step: int, wraps: bool) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The coordinates at the two ends of each bond, along one axis."""
    here = np.arange(extent)
    here = here if wraps else here[(here + step >= 0) & (here + step < extent)]
    return here, (here + step) % extent


def _labellings(extent: int, reach: int, wraps: bool) -> Iterator[NDArray[np.intp]]:
    """Ways to label an axis so that places within `reach` of each other differ; even runs first."""
    periods = range(reach + 1, 2 * reach + 3)
    for period in periods:
        if period <= extent and (not wraps or extent % period == 0):
            yield np.arange(extent) % period
    for period in periods[:3]:
        runs, longer = divmod(extent, period)
        if wraps and 0 < longer <= runs:
            lengths = [period] * (runs - longer) + [period + 1] * longer
            yield np.concatenate([np.arange(length) for length in lengths])
    for period in periods[:2]:
        # A single odd run with labels of its own, which closes no short cycle with the others.
        odd = period + extent % period
        if wraps and period < odd < extent:
            yield np.append(np.arange(extent - odd) % period, period + np.arange(odd))
    if extent <= (reach + 2) ** 2:
        yield np.arange(extent)


def _search(
    shape: tuple[int, ...], stencil: Offsets, periodic: tuple[bool, ...]
) -> NDArray[np.intp]:
    reaches = np.abs(stencil).max(0).tolist()
    choices = [list(_labellings(*axis)) for axis in zip(shape, reaches, periodic, strict=True)]
    cells = sorted(itertools.product(*choices), key=lambda c: math.prod(a.max() + 1 for a in c))
    best = None
    for cell in cells[:_MOST_CELLS]:
        sizes = [int(labels.max()) + 1 for labels in cell]
        if best is not None and math.prod(sizes) > _MOST_LABELS:
            break
        graph: list[set[int]] = [set() for _ in range(math.prod(sizes))]
        for offset in stencil:
            ends = (_pairs(*axis) for axis in zip(shape, offset, periodic, strict=True))
            edges = [
                np.unique([x[a], x[b]], axis=1).T for x, (a, b) in zip(cell, ends, strict=True)
            ]
            for edge in itertools.product(*edges):
                a, b = np.ravel_multi_index(tuple(np.array(edge)), sizes).tolist()
                graph[a] |= {b} - {a}
                graph[b] |= {a} - {b}
        limit = len(graph) if best is None else int(best.max())
        while limit and (found := _colour_graph(graph, limit)) is not None:
            best, limit = found.reshape(sizes)[np.ix_(*cell)], int(found.max())
    assert best is not None
    return best


def _colour_graph(graph: list[set[int]], limit: int) -> NDArray[np.intp] | None:
    """Brélaz's search, most constrained vertex first; None if it soon finds no `limit` colours."""
    colours = np.full(len(graph), -1)
    blocked = np.zeros((len(graph), limit), int)
    trail: list[tuple[int, int]] = []
    vertex, first = 0, 0
    for _ in range(len(graph) + _SEARCH_STEPS):
        # Colours that are not yet in use are all alike, so only one of them is tried.
        free = np.flatnonzero(blocked[vertex, first : colours.max() + 2] == 0)
        if len(free):
            colours[vertex] = first + free[0]
            blocked[list(graph[vertex]), colours[vertex]] += 1
            trail.append((vertex, colours[vertex]))
            if len(trail) == len(graph):
                return colours
            vertex, first = int(np.where(colours < 0, (blocked > 0).sum(1), -1).argmax()), 0
        elif trail:
            vertex, colour = trail.pop()
            blocked[list(graph[vertex]), colour] -= 1
            colours[vertex], first = -1, colour + 1
        else:
            break
    return None


def colour_greedily(joined: Any, order: NDArray[np.integer] | None = None) -> NDArray[np.int32]:
    """Each vertex of a CSR matrix takes the first free colour; by default the busiest go first.

    Then it moves to the rarest that is free, since a sweep pads all colours to one size.
    """
    starts, others = joined.indptr.tolist(), joined.indices
    order = np.argsort(-np.diff(starts), kind="stable") if order is None else order
    colours = [-1] * joined.shape[0]

    def taken_around(vertex: int) -> set[int]:
        return {colours[other] for other in others[starts[vertex] : starts[vertex + 1]].tolist()}

    for vertex in order.tolist():
        taken = taken_around(vertex)
        colours[vertex] = next(colour for colour in itertools.count() if colour not in taken)
    sizes = np.bincount(colours).tolist()
    for vertex in order.tolist():
        if sizes[own := colours[vertex]] * len(sizes) > len(colours):
            colours[vertex] = -1
            free = set(range(len(sizes))) - taken_around(vertex)
            sizes[own] -= 1
            colours[vertex] = min(sorted(free), key=sizes.__getitem__)
            sizes[colours[vertex]] += 1
    return np.array(colours, np.int32)
