"""The sizes of a fluid's arrays, which are fixed before anything compiles."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmc._checks import whole_number
from jaxmc.particles import packings
from jaxmc.particles.box import ball
from jaxmc.particles.cells import MOST_ALONG_AN_AXIS, SPARE, Cells
from jaxmc.particles.potentials import Potential, core_of, steps_in

MOST_PARTICLES = 2**24
_MOST_SPARE_SITES = 8192


@dataclasses.dataclass(frozen=True)
class Room:
    capacity: int
    grid: tuple[int, ...] | None
    """The cells along each axis, if there are any."""
    crystal: int
    """The least sites of the cold start; 0 if hard cores would overlap on them."""
    disordered: tuple[int, ...]
    """The sites of the hot start, for each species or for all. A chain fills a random part."""
    ratios: tuple[tuple[float, ...], ...] | None
    """Of the hard cores for which those sites leave space."""

    @property
    def cells(self) -> Cells | None:
        return Cells(self.grid, self.capacity) if self.grid else None

    @classmethod
    def shared(cls, rooms: Sequence["Room"]) -> "Room":
        """One that serves wherever any of them does."""
        grids, crystals = [room.grid for room in rooms], [room.crystal for room in rooms]
        return cls(
            max(room.capacity for room in rooms),
            tuple(np.min(grids, 0).tolist()) if all(grids) else None,  # type: ignore[arg-type]
            max(crystals) * all(crystals),
            min(room.disordered for room in rooms),
            rooms[0].ratios,
        )


def open_capacity(expected: float) -> int:
    return 8 * math.ceil((1.12 * expected + 2.5 * expected**0.5 + 8) / 8)


def fitted_room(
    potential: Potential,
    counts: tuple[int, ...] | None,
    sides: np.ndarray,
    density: float,
    core_volume: float,
    *,
    capacity: int | None,
    cells: Any,
    may_shrink: bool,
) -> Room:
    """`density` is the highest to expect. `counts` is None at fixed activity."""
    expected = max(density * sides.prod(), sum(counts or ()))
    if capacity is not None:
        capacity = whole_number("capacity", capacity, least=sum(counts or [1]), most=MOST_PARTICLES)
    elif counts:
        capacity = math.ceil(SPARE * expected)
    else:  # an ideal gas scatters most
        scatter = expected**0.5 * max(1 - 3 * density * core_volume, 0)
        capacity = open_capacity(expected + 3 * scatter)
    if (slots := sum(counts or [capacity])) > MOST_PARTICLES:
        raise ValueError(f"the box would hold {slots:,} particles: the most are {MOST_PARTICLES:,}")
    smallest = sides * (slots / capacity) ** (may_shrink / len(sides))
    grid = _grid(cells, smallest, potential, capacity, slots)
    fitting = int(packings.DISORDERED[len(sides)] * sides.prod() / max(core_volume, 1e-30))
    if counts:
        spare = np.clip(min(fitting, _MOST_SPARE_SITES) // slots, 1, 4)
        crystal, disordered = slots, tuple(int(spare) * n for n in counts)
    else:
        crystal, disordered = int(np.clip(expected, 1, slots)), (slots,)
    ratios = None
    if (core := core_of(potential)) is not None:
        widest, aspect = float(np.max(np.asarray(core))), tuple((sides / sides[0]).tolist())
        gap = packings.crystal(crystal, aspect).gaps[0, 0] * sides[0]
        crystal *= bool(may_shrink or gap > (1 + 2e-6) * widest)
        table = np.maximum(np.asarray(core, float) / widest, 0.01).round(4) if counts else [[1.0]]
        ratios = tuple(map(tuple, np.asarray(table).tolist()))
        if not counts:
            each = ball(len(sides)) * (widest / 2) ** len(sides)
            fitting = int(0.97 * packings.DISORDERED[len(sides)] * sides.prod() / each)
            disordered = (int(np.clip(fitting, 1, slots)),)
    return Room(capacity, grid, crystal, disordered, ratios)


def _grid(
    wish: Any, sides: np.ndarray, potential: Potential, capacity: int, slots: int
) -> tuple[int, ...] | None:
    cutoff = float(np.max(np.asarray(potential.cutoff)))
    if wish is None or isinstance(wish, bool):
        shells = (x.radius + x.room / 2 for x in jax.device_get(steps_in(potential)))
        cells = Cells.fitted(sides, reach := max([cutoff, *map(np.max, shells)]), capacity)
        if wish and cells.size == 1:  # only since they would be so empty
            cells = Cells(tuple(np.where(sides > 4.004 * reach, 4, 1).tolist()), capacity)
        if wish and cells.size == 1:
            raise ValueError(
                f"cells need a side over four times {reach:.4g}, and the longest is {sides.max():g}"
            )
        return cells.counts if wish or (wish is None and cells.pay_for(slots)) else None
    counts = tuple(np.ravel(wish).tolist())
    allowed = (1, *range(4, MOST_ALONG_AN_AXIS + 1, 2))
    if len(counts) != len(sides) or not all(type(n) is int and n in allowed for n in counts):
        raise ValueError(
            f"cells must be True, False, or for each axis 1 or an even number from 4, not {wish!r}"
        )
    return counts
