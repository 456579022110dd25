"""What the host finds out about a user's function of distance: its steps and its tail.

Differentiation cannot see a step, yet the pairs that collide with one carry pressure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

POINTS = 4096
"""In each call of the function, so that it compiles once."""

_MOST_STEPS, _ZOOMS = 8, 3
_SMALLEST_JUMP, _HARD = 1e-6, 1e6
_WIDEST_OUTSIDE, _WIDEST_INSIDE = 0.3, 0.08  # of a step's radius

Function = Callable[[np.ndarray], np.ndarray]


class Step(NamedTuple):
    radius: float
    jump: float
    """The energy inside less that outside; infinite for a hard core."""
    room: float
    """The widest shell in which to count its pairs; negative if that lies inside."""


def steps_of(energy: Function, cutoff: float) -> list[Step]:
    """Below the cutoff, from the smallest up, and as yet without rooms."""
    radii = np.linspace(0, cutoff, POINTS + 1)[1:] * (1 - 1e-9)
    values = energy(radii)
    if (is_bad := np.isnan(values) | (values == -np.inf)).any():
        raise ValueError(f"the potential is {values[is_bad][-1]} at r = {radii[is_bad][-1]:.4g}")
    first, found = int(np.isinf(values).sum()), []
    if np.isinf(values[first:]).any():
        raise ValueError("the potential may be infinite only in a core, below some distance")
    if first:
        if first > POINTS - 4:
            raise ValueError("the potential is infinite up to its cutoff: use HardCore")
        found.append(_zoomed(energy, *radii[first - 1 : first + 1]))
    radii, rises = radii[first:], np.diff(values[first:])
    # A step stands out from the slope on both sides of it.
    around = np.pad(rises, 1, "reflect")
    oddness = np.minimum(abs(rises - around[:-2]), abs(rises - around[2:]))
    sizes = 1 + abs(values[first + 1 :])
    bends = np.pad(oddness, 1, "reflect")
    is_odd = oddness > np.maximum(2 * np.maximum(bends[:-2], bends[2:]), _SMALLEST_JUMP * sizes)
    for k in np.flatnonzero(is_odd)[: 8 * _MOST_STEPS]:
        if abs((step := _zoomed(energy, *radii[k : k + 2])).jump) > _SMALLEST_JUMP * sizes[k]:
            found = [step._replace(jump=np.inf)] if step.jump >= _HARD else [*found, step]
    if len(found) > _MOST_STEPS:
        raise ValueError(f"the potential has over {_MOST_STEPS} steps: interpolate it smoothly")
    return found


def _zoomed(energy: Function, low: float, high: float) -> Step:
    for _ in range(_ZOOMS):
        values = energy(radii := np.linspace(low, high, POINTS))
        with np.errstate(invalid="ignore"):
            drops = np.nan_to_num(values[:-1] - values[1:], posinf=np.inf)
        k = int(abs(drops - np.median(drops)).argmax())
        low, high = radii[k : k + 2]
    return Step(high, drops[k], 0)


def with_rooms(steps: list[Step], cutoff: float) -> list[Step]:
    """Each counts its pairs on its lower side, where there are more, and short of the next."""
    edges = np.unique([0, *(step.radius for step in steps), cutoff, np.inf])

    def room(radius: float, jump: float) -> float:
        if jump > 0:
            return min(_WIDEST_OUTSIDE * radius, (edges[edges > radius][0] - radius) / 2)
        return -min(_WIDEST_INSIDE * radius, (radius - edges[edges < radius][-1]) / 2)

    return [step._replace(room=room(*step[:2])) for step in steps]


def tail_of(energy: Function, cutoff: float, dimensions: int) -> float:
    """`∫ u(r) r^(d - 1) dr` beyond the cutoff, by midpoints in `ln r`; NaN if that diverges."""
    width = 16 / POINTS
    radii = cutoff * np.exp((np.arange(POINTS) + 0.5) * width)
    with np.errstate(all="ignore"):
        terms = energy(radii) * radii**dimensions * width
        # Euler and Maclaurin's first correction.
        total = terms.sum() - (terms[1] - terms[0]) / 24
        return total if abs(terms[-POINTS // 8 :]).sum() <= 1e-5 * abs(terms).sum() else np.nan
