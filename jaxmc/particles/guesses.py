"""A guess at a fluid's density, by van der Waals' theory. No result rests on it.

It places the starts, and sets the default room for particles. The potential is split as by Weeks,
Chandler and Andersen, into hard cores of Barker and Henderson's diameter and a mean attraction.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.particles.box import TURN, ball
from jaxmc.particles.field import Field
from jaxmc.particles.potentials import Potential, species_in

_RADII, _DENSITIES = 256, 2048
_DENSEST = {2: 0.82, 3: 0.6}
_DOUBT = 0.25  # of the attraction


class Guess(NamedTuple):
    thin: Array
    """The density, if the attraction is weaker than the theory takes it to be."""
    dense: Array
    """If it is stronger. Near condensation, the two are a gas and a liquid."""
    volume: Array
    """Of a particle's core."""


def guessed(
    potential: Potential,
    dimensions: int,
    beta: Array,
    shares: Array,
    ideal: Array,
    *,
    is_open: bool,
) -> Guess:
    """`ideal` is the density of an ideal gas: the activity if the box `is_open`, else `beta P`."""
    volume, attraction = _van_der_waals(potential, dimensions, beta, shares)
    top = jnp.minimum(_DENSEST[dimensions] / volume, 1e9 * ideal)
    densities = jnp.geomspace(jnp.minimum(ideal, top) / 20, top, _DENSITIES)
    eta = densities * volume
    if dimensions == 3:  # Carnahan and Starling's
        excess = eta * (4 - 3 * eta) / (1 - eta) ** 2
    else:  # of scaled particles
        excess = eta / (1 - eta) - jnp.log1p(-eta)

    def stable(strength: float) -> Array:
        free = jnp.log(densities / ideal) - 1 + excess - strength * attraction * densities
        return densities[jnp.argmin(free * densities if is_open else free + ideal / densities)]

    return Guess(stable(1 - _DOUBT), stable(1 + _DOUBT), volume)


def _van_der_waals(
    potential: Potential, dimensions: int, beta: Array, shares: Array
) -> tuple[Array, Array]:
    """The volume of a core, and `beta a`."""
    kinds = jnp.arange(species_in(potential))
    width = potential.cutoff / _RADII
    radii = (jnp.arange(_RADII) + 0.5)[:, None, None] * width
    energy = Field(potential, TURN, ()).energy(radii**2, (kinds[:, None], kinds))
    energy = jnp.nan_to_num(energy, nan=1e30)
    depth = jnp.minimum(energy.min(0), 0)
    is_inner = (depth == 0) | (jnp.arange(_RADII)[:, None, None] <= energy.argmin(0))
    diameter = jnp.where(is_inner, -jnp.expm1(-beta * (energy - depth)), 0).sum(0) * width
    pull = jnp.where(is_inner, depth, jnp.minimum(energy, 0)) * radii ** (dimensions - 1)
    pull = -beta * dimensions / 2 * pull.sum(0) * width
    volume, attraction = (shares @ x @ shares for x in ((diameter / 2) ** dimensions, pull))
    return ball(dimensions) * volume, ball(dimensions) * attraction
