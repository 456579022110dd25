"""The pair correlation `g(r)` and the structure factor `S(k)` of one configuration."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import apart, stored
from jaxmc.particles.box import EMPTY, TURN, ball
from jaxmc.particles.field import Field
from jaxmc.particles.pairs import Rows
from jaxmc.particles.potentials import Potential, diameters_of
from jaxmc.variates.continuous import on_circle

MEASURES = ("pair_correlation", "structure_factor")
LETTERS = "ABCDEF"
"""Of the species."""

_SHELLS, _WAVE_SHELLS, _MOST_ORDERS = 100, 64, 48
_HIGHEST_WAVE = 16  # over a diameter, which takes in two peaks


@dataclasses.dataclass(frozen=True)
class Ranges:
    """Where both are measured."""

    radius: float
    wave_step: float
    """The width of a shell in `k`."""
    orders: tuple[int, ...]
    """The numbers of periods along a side that waves may have."""
    shells: tuple[int, ...]
    """Those in `k` that are kept."""
    waves: tuple[float, ...]
    """The mean `k` of each."""

    @classmethod
    def of(cls, potential: Potential, sides: np.ndarray | None, slots: int) -> "Ranges":
        """`sides` is None if they change."""
        diameter = float(diameters_of(potential).max())
        radius = max(5 * diameter, float(np.max(np.asarray(potential.cutoff))))
        step = _HIGHEST_WAVE / diameter / _WAVE_SHELLS
        longest = 1.5 * diameter * slots**0.5 if sides is None else sides[:2].max()
        highest = math.ceil(_HIGHEST_WAVE / diameter * longest / (2 * np.pi))
        stride = 1 if sides is None else -(-highest // _MOST_ORDERS)
        orders = tuple(range(0, highest + 1, stride))[: _MOST_ORDERS + 1]
        shells = np.arange(_WAVE_SHELLS)
        if sides is None:
            return cls(radius, step, orders, tuple(shells.tolist()), tuple((shells + 0.5) * step))
        lengths, weights = _waves(np, orders, sides)
        own = (lengths / step).astype(int).ravel()
        counts, sums = (
            np.bincount(own, x.ravel(), _WAVE_SHELLS) for x in (weights, weights * lengths)
        )
        shells = shells[counts[:_WAVE_SHELLS] > 0]
        means = tuple(sums[shells] / counts[shells])
        return cls(min(radius, sides.min() / 2), step, orders, tuple(shells.tolist()), means)

    @classmethod
    def shared(cls, each: Sequence["Ranges"]) -> "Ranges":
        if len(set(each)) == 1:
            return each[0]
        step, shells = each[0].wave_step, np.arange(_WAVE_SHELLS)
        orders, radius = max((x.orders for x in each), key=max), min(x.radius for x in each)
        return cls(radius, step, orders, tuple(shells.tolist()), tuple((shells + 0.5) * step))

    def radii(self) -> np.ndarray:
        return (np.arange(_SHELLS) + 0.5) * self.radius / _SHELLS


def pair_names(species: int) -> dict[str, tuple[int, int]]:
    """The suffix of each pair of species."""
    pairs = itertools.combinations_with_replacement(range(species), 2)
    return {f"_{LETTERS[a]}{LETTERS[b]}": (a, b) for a, b in pairs}


def pair_densities(
    ranges: Ranges, field: Field, rows: Rows, first: Array, centres: int, sides: Array
) -> Array:
    """`(species, species, shells)`: `N_a N_b g_ab(r)`, from so many particles after the `first`.

    A shell that reaches beyond half of the box is NaN.
    """
    kinds, centres = field.species, min(centres, rows.size)
    species = jnp.zeros(rows.size, jnp.int32) if rows.species is None else rows.species
    chosen = ((first.astype(jnp.uint32) % rows.size).astype(int) + jnp.arange(centres)) % rows.size
    squared = field.squared(rows.places, [x[chosen, None] for x in rows.places])
    shell = (jnp.sqrt(squared * field.scale) * (_SHELLS / ranges.radius)).astype(jnp.int32)
    own = species[chosen, None]
    counts = (shell < _SHELLS) & (own != EMPTY) & (species != EMPTY)
    counts &= chosen[:, None] != jnp.arange(rows.size)
    size = kinds**2 * _SHELLS
    bins = jnp.where(counts, (own * kinds + species) * _SHELLS + shell, size)
    found = jnp.zeros(size + 1, jnp.int32).at[apart(jnp.ravel, bins)].add(1)
    edges = np.arange(_SHELLS + 1) * ranges.radius / _SHELLS
    volumes = np.diff(ball(len(sides)) * edges ** len(sides))
    found = found[:-1].reshape(kinds, kinds, -1) * (rows.size / centres / volumes) * sides.prod()
    return jnp.where(edges[1:] * (1 - 1e-6) <= sides.min() / 2, found, jnp.nan)


def wave_powers(ranges: Ranges, rows: Rows, sides: Array) -> tuple[Array, Array]:
    """In each shell, the sum of `|Σ exp(i k·r)|²` over the waves of two axes, and their count."""
    weights = 1 if rows.species is None else rows.species != EMPTY
    orders = np.array(ranges.orders, np.int32)[:, None]
    # The overflow of a product of places is a whole number of periods.
    turns = ((orders * x).astype(jnp.uint32) / TURN for x in rows.places[:2])
    along, across = (jnp.concatenate(stored(on_circle(x))) for x in turns)
    products = jnp.matmul(along * weights, across.T, precision="highest")
    (cc, cs), (sc, ss) = (jnp.split(half, 2, 1) for half in jnp.split(products, 2))
    powers = cc**2 + cs**2 + sc**2 + ss**2  # the mean of a wave and its mirror image
    lengths, counts = _waves(jnp, ranges.orders, sides)
    shells = (lengths / ranges.wave_step).astype(jnp.int32)
    sums = (
        jnp.zeros(_WAVE_SHELLS).at[shells].add(x, mode="drop") for x in (powers * counts, counts)
    )
    totals, numbers = (x[np.array(ranges.shells, int)] for x in sums)
    return totals, numbers


def _waves(xp: Any, orders: Sequence[int], sides: Any) -> tuple[Any, np.ndarray]:
    """Their lengths, and how many each stands for."""
    a, b = np.meshgrid(orders, orders, indexing="ij")
    return 2 * np.pi * xp.hypot(a / sides[0], b / sides[1]), 1.0 * (a > 0) + (b > 0)
