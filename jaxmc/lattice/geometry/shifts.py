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
    return take_each_nearby([values], [(0, indices)])[0]


def take_each_nearby(
    arrays: Sequence[Array], reads: Sequence[tuple[int, NDArray[np.integer]]]
) -> list[Array]:
    """`take_nearby(arrays[k], indices)` for each read. Reads of one array share its rotations."""
    each = [(k, _shifts(indices)) for k, indices in reads]
    if slabs.count() > 1:
        return [_across_slabs(arrays[k], shifts) for k, shifts in each]
    rotated = {
        k: _rotated(arrays[k], np.unique([own for j, own in each if j == k]).tolist(), None)
        for k in dict(each)
    }
    return [_picked(rotated[k], np.unique(shifts).tolist(), shifts) for k, shifts in each]


def _across_slabs(values: Array, shifts: NDArray[np.integer]) -> Array:
    distinct, width = np.unique(shifts).tolist(), len(shifts) // slabs.count()
    if max(map(abs, distinct)) > width:
        return _picked(_rotated(values, distinct, None), distinct, shifts)
    table = shifts.reshape(-1, width)
    reached = table + np.arange(width, dtype=table.dtype)
    leaves = reached.min() < 0 or reached.max() >= width

    def in_slab(slab: Array) -> Array:
        ends = slabs.ends(slab, max(-distinct[0], 0), max(distinct[-1], 0)) if leaves else None
        return _picked(_rotated(slab, distinct, ends), distinct, slabs.own_row(table))

    return slabs.in_each(in_slab, values)


def _rotated(values: Array, shifts: list[int], ends: slabs.Ends | None) -> dict[int, Array]:
    return dict(zip(shifts, rotations(values, shifts, ends), strict=True))


def _picked(rotated: dict[int, Array], distinct: list[int], shifts: Any) -> Array:
    def pick(taken: Array, *others: Array) -> Array:
        for shift, other in zip(distinct[1:], others, strict=True):
            taken = jnp.where(jnp.broadcast_to(shifts == shift, other.shape), other, taken)
        return taken

    arrays = [rotated[shift] for shift in distinct]
    return by_component(pick, *arrays) if arrays[0].ndim == 2 else pick(*arrays)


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
    """Colours are mostly dealt out in turn. That needs no gather, for which XLA would transpose."""
    size, count = arrays[0].shape[-1], len(indices)
    if isinstance(indices, np.ndarray) and max(size, count) <= _MOST_SHIFTS * min(size, count):
        places = np.arange(count)
        if count == size * len(arrays) and np.array_equal(indices % size, places // len(arrays)):
            spread = {k: jnp.repeat(x, len(arrays), -1) for k, x in enumerate(arrays)}
            return _picked(spread, list(spread), indices // size)
        if len(arrays) == 1 and size % count == 0 and (indices // (size // count) == places).all():
            dealt = jnp.unstack(arrays[0].reshape(*arrays[0].shape[:-1], count, -1), axis=-1)
            turns = indices % len(dealt)
            return _picked(dict(enumerate(dealt)), np.unique(turns).tolist(), turns)
    return jnp.concatenate(arrays, -1)[..., indices]
