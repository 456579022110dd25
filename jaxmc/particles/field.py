"""A potential as the loops over pairs use it: in units of a box's places.

Those loops are bound by their arithmetic, so whatever is the same for all pairs is done here, once.
"""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxmc.particles.box import TURN
from jaxmc.particles.potentials import Formula, Potential, core_of, formula_of

Kinds = tuple[Any, Any] | None
"""The species of both partners, or None if there is only one."""


class Field(eqx.Module):
    """Each table is `(species, species)`, with any lanes as a further last axis."""

    formula: Formula | None = eqx.field(static=True)
    """None for hard cores alone."""
    aspect: tuple[float, ...] = eqx.field(static=True)
    scale: Array
    """From a `squared` to the square of a length."""
    reach: Array
    core: Array | None
    """These two are squared, and the core is wider by a margin for rounding."""
    coefficients: dict[str, Array]

    def __init__(
        self, potential: Potential, length: Any, aspect: tuple[float, ...], margin: float = 1
    ) -> None:
        scale, core = (jnp.asarray(length, float) / TURN) ** 2, core_of(potential)
        if core is not None:
            core = core**2 * (1 + 12 * margin * float(jnp.finfo(core.dtype).eps)) / scale
        self.formula, coefficients = formula_of(potential, scale)
        tables = lax.optimization_barrier((scale, potential.cutoff**2 / scale, core, coefficients))
        self.scale, self.reach, self.core, self.coefficients = tables
        self.aspect = aspect

    @property
    def species(self) -> int:
        return len(self.reach)

    def squared(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        """The distance to the nearest image, in places along the first side."""
        gaps = ((a - b).astype(self.scale.dtype) for a, b in zip(first, second, strict=True))
        stretched = (
            x if side == 1 else x * side for x, side in zip(gaps, self.aspect, strict=True)
        )
        return functools.reduce(jnp.add, (x * x for x in stretched))

    def soft(self, squared: Array, kinds: Kinds) -> tuple[Array, Array]:
        """The energy `u` without the hard core, and the virial `-r du/dr`."""
        if self.formula is None:
            return jnp.zeros_like(squared), jnp.zeros_like(squared)
        own = {name: picked(table, kinds) for name, table in self.coefficients.items()}
        outside = squared if self.core is None else jnp.maximum(squared, picked(self.core, kinds))
        is_near = squared < picked(self.reach, kinds)
        energy, virial = self.formula(outside, own)
        return jnp.where(is_near, energy, 0), jnp.where(is_near, virial, 0)

    def energy(self, squared: Array, kinds: Kinds) -> Array:
        energy = self.soft(squared, kinds)[0]
        if self.core is None:
            return energy
        return jnp.where(squared < picked(self.core, kinds), jnp.inf, energy)


def picked(table: Array, kinds: Kinds) -> Array:
    """The entry of each pair, by selections, since a lookup would not vectorise."""
    if kinds is None or len(table) == 1:
        return table[0, 0]

    def row(entries: Any, kind: Any) -> Array:
        found = entries[0]
        for k in range(1, len(table)):
            found = jnp.where(kind == k, entries[k], found)
        return found

    return row([row(entries, kinds[0]) for entries in table], kinds[1])
