"""Reading a field at fixed nearby indices without a gather."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

_MOST_SHIFTS = 4


def _shifts(indices: NDArray[np.integer]) -> NDArray[np.integer]:
    size = len(indices)
    return (indices - np.arange(size) + size // 2) % size - size // 2


def is_nearby(indices: NDArray[np.integer]) -> bool:
    return len(np.unique(_shifts(indices))) <= _MOST_SHIFTS


def take_nearby(values: Array, indices: NDArray[np.integer]) -> Array:
    """`values[..., indices]` from shifted slices, which vectorise where a gather does not."""
    size, shifts = len(indices), _shifts(indices)
    reach = int(np.abs(shifts).max())
    padded = jnp.concatenate([values[..., size - reach :], values, values[..., :reach]], -1)
    first, *others = np.unique(shifts).tolist()
    taken = padded[..., reach + first :][..., :size]
    for shift in others:
        here = jnp.broadcast_to(shifts == shift, values.shape)
        taken = jnp.where(here, padded[..., reach + shift :][..., :size], taken)
    return taken
