"""The exact updates of unit vectors in a local field."""

import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.algebra.vectors import length_and_direction, mirrored
from jaxmc.rng import Generator
from jaxmc.variates.directions import HEAT_BATH_ATTEMPTS, try_von_mises_fisher


def conditional(
    beta: Array, rng: Generator, spins: Array, field: Array
) -> tuple[Array, Array, Generator]:
    strength, direction = length_and_direction(field)
    new, drawn, rng = try_von_mises_fisher(rng, direction, beta * strength, HEAT_BATH_ATTEMPTS)
    return new if len(spins) == 3 else jnp.where(drawn[None], new, spins), drawn, rng


def overrelaxed(spins: Array, field: Array) -> Array:
    return -mirrored(spins, length_and_direction(field)[1])
