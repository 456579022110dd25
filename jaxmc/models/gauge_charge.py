"""The topological charge of U(N) fields in two dimensions, and the fields that carry one unit."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def _plaquettes(phases: Array) -> Array:
    """From `(*shape, 2)` numbers on the unit circle."""
    x, y = jnp.moveaxis(phases, -1, 0)
    return x * jnp.roll(y, -1, 0) * (jnp.roll(x, -1, 1) * y).conj()


def planar_charge(position: Array) -> Array:
    """`Σ arg det U_p / 2π`, a whole number."""
    phases = position[..., 0, 0] if position.shape[-1] == 1 else jnp.linalg.det(position)
    return jnp.round(jnp.angle(_plaquettes(phases)).sum() / (2 * np.pi)) + 0


def wound(position: Array, is_up: Array) -> tuple[Array, Array]:
    """U(1) links with a whole turn more, or less, spread evenly; and the rise in `H`."""
    rows, columns = position.shape[:2]
    x, y = np.indices((rows, columns))
    turns = np.stack([-y * (x == rows - 1) / columns, x / (rows * columns)], -1)
    unit = jnp.asarray(np.exp(2j * np.pi * turns), position.dtype)
    links = position[..., 0, 0]
    # Summed as differences, since the energies themselves would lose them on a large lattice.
    flux, old = 2 * np.pi / (rows * columns), _plaquettes(links).sum()
    rise = 2 * np.sin(flux / 2) ** 2 * old.real + jnp.where(is_up, 1, -1) * np.sin(flux) * old.imag
    return (links * jnp.where(is_up, unit, unit.conj()))[..., None, None], rise
