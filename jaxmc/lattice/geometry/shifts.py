"""Reading a field at fixed indices, without a gather if they are near, and slab by slab."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc._xla import by_component, rotations, slabs

_MOST_SHIFTS = 4


def _shifts(indices: NDArray[np.integer]) -> NDArray[np.integer]:
    size = len(indices)
    shifts = indices - np.arange(size, dtype=indices.dtype)
    shifts[shifts < -(size // 2)] += size
    shifts[shifts >= size - size // 2] -= size
    return shifts


def is_nearby(indices: NDArray[np.integer]) -> bool:
    return len(np.unique(_shifts(indices))) <= _MOST_SHIFTS


def take_nearby(values: Array, indices: NDArray[np.integer]) -> Array:
    """`values[..., indices]`, from a few rotations of them."""
    shifts = _shifts(indices)
    distinct, width = np.unique(shifts).tolist(), len(indices) // slabs.count()
    if slabs.count() == 1 or max(map(abs, distinct)) > width:
        return _shifted(values, distinct, shifts, None)
    table = shifts.reshape(-1, width)
    reached = table + np.arange(width, dtype=table.dtype)
    leaves = reached.min() < 0 or reached.max() >= width

    def in_slab(slab: Array) -> Array:
        ends = slabs.ends(slab, max(-distinct[0], 0), max(distinct[-1], 0)) if leaves else None
        return _shifted(slab, distinct, slabs.own_row(table), ends)

    return slabs.in_each(in_slab, values)


def _shifted(values: Array, distinct: list[int], shifts: Any, ends: slabs.Ends | None) -> Array:
    def pick(taken: Array, *others: Array) -> Array:
        for shift, other in zip(distinct[1:], others, strict=True):
            taken = jnp.where(jnp.broadcast_to(shifts == shift, other.shape), other, taken)
        return taken

    rotated = rotations(values, distinct, ends)
    return by_component(pick, *rotated) if values.ndim == 2 else pick(*rotated)


def take_joined(arrays: Sequence[Array], indices: NDArray[np.integer]) -> Array:
    """`concatenate(arrays, -1)[..., indices]`, for arrays of one shape."""
    count, size = slabs.count(), arrays[0].shape[-1]
    if count > 1:
        width, table = size // count, indices.astype(np.int32).reshape(count, -1)
        if (table % size // width == np.arange(count)[:, None]).all():
            local = table // size * width + table % width
            return slabs.in_each(lambda *own: _joined_at(own, slabs.own_row(local)), *arrays)
    return _joined_at(arrays, indices)


def _joined_at(arrays: Sequence[Array], indices: Any) -> Array:
    return jnp.concatenate(arrays, -1)[..., indices]
