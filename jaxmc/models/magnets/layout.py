"""A crystal on a lattice of one size, which may be too small for its bonds or its order."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from jaxmc._checks import warn
from jaxmc.lattice import Lattice, UnitCell
from jaxmc.lattice.geometry.names import cells_of, extents_of
from jaxmc.lattice.terms.kinds import Order
from jaxmc.models.magnets import ordering
from jaxmc.models.magnets.crystal import Crystal

_MISFIT = 0.02  # of a period, over the whole lattice
_NEAREST, _LONGEST_PERIOD = 1.01, 48


def lattice_of(crystal: Crystal, shape: Any, periodic: Any) -> Lattice:
    """Its own bonds are the shortest, for figures."""
    axes = len(crystal.vectors)
    extents = (shape,) * axes if np.ndim(shape) == 0 else tuple(shape)
    if len(extents) == 3 and extents[axes:] == (1,) * (3 - axes):
        extents, periodic = extents[:axes], periodic[:axes] if np.ndim(periodic) else periodic
    if len(extents) != axes:
        raise ValueError(
            f"the bonds of this magnet lead on along {axes} of its axes, so its shape needs as "
            f"many extents, not {shape}"
        )
    plain = Lattice(extents, periodic=periodic)
    fits, wraps = reach_of(crystal, plain)
    if not (joins := fits & ~wraps).any():
        raise ValueError(f"in {extents_of(plain)} cells no bond joins two sites: use more cells")
    if _repeats(crystal, plain.shape, plain.periodic):
        sizes = (
            n for n in itertools.count(2) if not _repeats(crystal, (n,) * axes, plain.periodic)
        )
        warn(
            f"in {extents_of(plain)} cells the far shells wrap round, so that two bonds join the "
            f"same sites: use at least {next(sizes)} cells along each axis, or fewer shells"
        )
    lengths = np.where(joins, crystal.lengths(), np.inf)
    nearest = [crystal.bonds[k] for k in np.flatnonzero(lengths <= _NEAREST * lengths.min())]
    return Lattice(
        extents, periodic=periodic, cell=UnitCell(crystal.vectors, crystal.positions, nearest)
    )


def reach_of(crystal: Crystal, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Which bonds fit between its open edges, and which of those end where they began."""
    (first, second, steps), cells = crystal.ends(), lattice.shape[: len(crystal.vectors)]
    wraps = lattice.periodic[: len(cells)]
    fits: Any = ((abs(steps) < cells) | wraps).all(1)
    return fits, fits & (first == second) & ~(steps % cells).any(1)


def _repeats(crystal: Crystal, cells: Sequence[int], wraps: Sequence[bool]) -> bool:
    first, second, steps = crystal.ends()
    ends = np.vstack(
        [np.column_stack(x) for x in ((first, second, steps), (second, first, -steps))]
    )
    ends[:, 2:] = np.where(wraps, ends[:, 2:] % cells, ends[:, 2:])
    return len(np.unique(ends, axis=0)) < len(ends)


def order_and_phases(
    crystal: Crystal, ideal: ordering.Ordering, lattice: Lattice, favoured: Sequence[np.ndarray]
) -> tuple[Order, list[np.ndarray]]:
    """Of the best waves that fit. A collinear order may lie along or across what is `favoured`."""
    cells = cells_of(lattice)
    wraps = lattice.periodic[: len(cells)]
    own = ordering.on_a_grid(
        crystal, np.where(wraps, cells, ordering.search_grid(crystal)).tolist()
    )
    if ideal.is_selected:
        _warn_of_a_misfit(ideal, own, lattice)
    modes = ordering.modes_of(
        own if ideal.is_selected else own._replace(waves=own.waves[:1]), cells
    )
    is_uniform = len(modes) == 1 and (modes == 1).all()
    phases = [ordering.texture_of(own.waves[0], cells)] * (
        not (is_uniform and crystal.is_isotropic)
    )
    if own.waves[0].is_real and len(own.waves[0].patterns) == 1:
        signs = np.where(modes[0] < 0, -1, 1)[..., None]
        phases += [signs * x for along in favoured for x in (along, _across(along))]
    pattern = None if is_uniform or not ideal.is_selected else modes
    return Order(lambda s: s, pattern=pattern), phases


def _across(directions: np.ndarray) -> np.ndarray:
    found = np.cross(directions, np.eye(3)[abs(directions).argmin(-1)])
    return found / np.linalg.norm(found, axis=-1, keepdims=True)


def _warn_of_a_misfit(ideal: ordering.Ordering, own: ordering.Ordering, lattice: Lattice) -> None:
    cells, best = cells_of(lattice), ideal.waves[0]
    # If the best lies between the points of the search, the others are only near it.
    periods = [x.turns * cells for x in ideal.waves if x is best or (x.is_real and best.is_real)]
    if any((abs(x - x.round()) * lattice.periodic[: len(cells)] < _MISFIT).all() for x in periods):
        return
    ratios = [Fraction(x).limit_denominator(_LONGEST_PERIOD) for x in best.turns]
    if np.allclose(np.array(ratios, float), best.turns, atol=1e-4):
        remedy = f"use multiples of {np.lcm.reduce([x.denominator for x in ratios])} cells"
    else:
        remedy = f"use sizes near multiples of {1 / abs(best.turns).max():.3g} cells, or open edges"
    warn(
        f"{extents_of(lattice)} cells cannot hold the order's wavevector {ordering.as_text(best)}, "
        f"and take {ordering.as_text(own.waves[0])} instead: {remedy}"
    )
