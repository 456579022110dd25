"""The many bonds of a crystal as a graph, whose program does not grow with their number."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.base import adjacency
from jaxmc.lattice.geometry.cells import Bond, reverse_of
from jaxmc.lattice.geometry.colouring import colour_greedily
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.names import cells_of

MANY_NEIGHBOURS = 12
"""With more, rows are faster than shifted slices, and a cluster update costs some fifty sweeps."""


class Shells(Graph):
    """An edge for each of `classes` in each cell, so two may join one pair of a small lattice.

    If it `is_complete`, a site also acts on all those that no edge joins it to.
    """

    def __init__(
        self,
        lattice: Lattice,
        classes: Sequence[Bond],
        occupied: np.ndarray | None = None,
        *,
        is_complete: bool = False,
    ) -> None:
        self.lattice, self.shape, self.is_complete = lattice, lattice.shape, is_complete
        self.classes, cells = _shared_out(classes), cells_of(lattice)
        what = f"{len(classes):,} bonds in each of {math.prod(cells):,} cells"
        require_memory(200 * len(classes) * math.prod(cells), what, "use fewer shells or cells")
        each = [_edges(lattice, bond) for bond in self.classes]
        pairs = np.concatenate([np.zeros((0, 2), np.int32), *each])
        kinds = np.repeat(np.arange(len(each), dtype=np.int32), list(map(len, each)))
        kept = slice(None) if occupied is None else occupied[pairs].all(1)
        self._pairs, self._classes = pairs[kept], kinds[kept]
        self._weights = self._points = None
        mask = None if occupied is None else occupied.tobytes()
        self._digest = lattice, self.classes, mask, is_complete

    def positions(self) -> NDArray[np.float64]:
        return self.lattice.positions()

    def class_of(self, bond: Bond) -> tuple[int, bool]:
        """And whether its edges run the other way."""
        is_reversed = bond not in self._numbers
        return self._numbers[reverse_of(bond) if is_reversed else bond], is_reversed

    @functools.cached_property
    def _numbers(self) -> dict[Bond, int]:
        return {bond: number for number, bond in enumerate(self.classes)}

    @functools.cached_property
    def _colours(self) -> NDArray[np.int32]:
        """The sites of the smallest supercell in which no bond joins a site to its own image."""
        if self.is_complete:
            return np.arange(self.size, dtype=np.int32)
        cells, basis = cells_of(self.lattice), self.size // math.prod(cells_of(self.lattice))
        periods = _supercell(self.lattice, [step for a, b, step in self.classes if a == b])
        places = np.indices((*cells, basis)).reshape(len(cells) + 1, -1)
        found: Any = np.ravel_multi_index(tuple(places), (*periods, basis), mode="wrap")
        if found.max() > self.degrees().max() / 2:  # as where an extent is prime
            found = min(found, colour_greedily(adjacency(self._pairs, self.size)), key=np.max)
        return found.astype(np.int32)


def require_short_range(graph: object, who: str) -> None:
    if isinstance(graph, Shells) and graph.is_complete:
        raise ValueError(
            f"{who} moves several sites at once, and dipoles join them all: use sweeps"
        )


def _shared_out(bonds: Sequence[Bond]) -> tuple[Bond, ...]:
    """Each turned so that all sites are the first end of about as many."""
    found, firsts = [], np.zeros(1 + max((max(x[:2]) for x in bonds), default=0))
    for bond in bonds:
        found.append(bond if firsts[bond[0]] <= firsts[bond[1]] else reverse_of(bond))
        firsts[found[-1][0]] += 1
    return tuple(found)


def _edges(lattice: Lattice, bond: Bond) -> NDArray[np.int32]:
    (a, b, step), cells = bond, cells_of(lattice)
    here = np.indices(cells).reshape(len(cells), -1).T
    ahead, basis = here + step, lattice.size // len(here)
    exists = (((ahead >= 0) & (ahead < cells)) | lattice.periodic[: len(cells)]).all(1)
    first, second = (np.ravel_multi_index(tuple(x.T), cells, mode="wrap") for x in (here, ahead))
    return np.stack([first * basis + a, second * basis + b], 1)[exists].astype(np.int32)


def _supercell(lattice: Lattice, steps: Sequence[Sequence[int]]) -> tuple[int, ...]:
    cells = cells_of(lattice)
    moves = np.reshape(steps, (-1, len(cells))).astype(int)
    moves = moves[((abs(moves) < cells) | lattice.periodic[: len(cells)]).all(1)]
    choices = [
        [n for n in range(1, extent + 1) if (extent % n == 0 if wraps else n <= reach + 1)]
        for extent, wraps, reach in zip(
            cells, lattice.periodic, abs(moves).max(0, initial=0), strict=False
        )
    ]
    ordered = sorted(itertools.product(*choices), key=math.prod)
    return next(periods for periods in ordered if (moves % periods).any(1).all())
