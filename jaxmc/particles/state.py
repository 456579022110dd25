"""A box as a chain holds it, and the sums over its pairs."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.particles import cells, pairs
from jaxmc.particles.box import EMPTY, Box, box_of, places_in
from jaxmc.particles.field import Field
from jaxmc.particles.fluid import Fluid, room_of, slots_of, tails_of, volume_at
from jaxmc.particles.pairs import Rows, Terms
from jaxmc.particles.potentials import species_in


class State(NamedTuple):
    """It holds no energy, so none can drift."""

    rows: Rows
    length: Array | None
    """The first side, if the pressure is fixed."""
    shift: Array
    """A random place, which sets the cells and the test particles of the next measurement."""


def state_of(fluid: Fluid, box: Box, shift: Array) -> State:
    """The box is scaled to the fluid's volume, if that is fixed."""
    slots, species, places = slots_of(fluid), jnp.asarray(box.species), jnp.asarray(places_in(box))
    if (missing := slots - len(species)) > 0:
        species = jnp.pad(species, (0, missing), constant_values=EMPTY)
        places = jnp.pad(places, ((0, missing), (0, 0)))
    elif missing:
        kept = jnp.argsort(species == EMPTY)[:slots]
        species, places = species[kept], places[kept]
    is_plain = fluid.particles and species_in(fluid.potential) == 1
    length = jnp.asarray(box.sides[0], float) if fluid.length is None else None
    return State(Rows(tuple(places.T), None if is_plain else species), length, shift)


def box_in(fluid: Fluid, state: State) -> Box:
    places, species = state.rows
    species = jnp.zeros(state.rows.size, jnp.int32) if species is None else species
    sides = length_of(fluid, state) * jnp.array(fluid.aspect)
    return box_of(sides, species, jnp.stack(places, -1))


def length_of(fluid: Fluid, state: State) -> Any:
    return fluid.length if state.length is None else state.length


def volume_of(fluid: Fluid, state: State) -> Array:
    return volume_at(fluid, length_of(fluid, state))


def field_of(fluid: Fluid, state: State, margin: float = 1) -> Field:
    return Field(fluid.potential, length_of(fluid, state), fluid.aspect, margin)


def counts_of(fluid: Fluid, state: State) -> Array:
    """Of each species, as floats."""
    if fluid.particles:
        return jnp.array(fluid.particles, float)
    kinds = jnp.arange(species_in(fluid.potential))[:, None]
    return jnp.sum(state.rows.species == kinds, 1).astype(float)


def horizon_at(fluid: Fluid, length: Any) -> Any:
    """The distance within which a particle's partners are all seen, and only once."""
    grid = room_of(fluid).cells
    return length * float(np.min(np.multiply(fluid.aspect, grid.fractions() if grid else 1 / 2)))


def tail_energies(fluid: Fluid, state: State) -> Array:
    """The tail's own, and by what the textbook's `P V` of the tail exceeds that."""
    if tails_of(fluid) is None:
        return jnp.zeros(2)
    counts = counts_of(fluid, state)
    return (tails_of(fluid) * counts * counts[:, None]).sum((1, 2)) / volume_of(fluid, state)


def over_pairs(fluid: Fluid, state: State, terms: Terms, own: Any = None) -> tuple[Array, Array]:
    """The sum of each term, and whether a cell was too full for that to be right."""
    field = field_of(fluid, state)
    if (grid := room_of(fluid).cells) is None:
        return pairs.summed(terms, field, own, state.rows), jnp.array(False)
    return cells.summed(grid, terms, field, own, state.rows, state.shift)
