"""Where records go on the host: a full trace, or bins whose memory does not grow."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxmc.engine.records import Arrays, Records, Sums
from jaxmc.mcmc import Kernel

_TILE = 192


class FullTrace:
    def __init__(self, record: Mapping[str, Any], chains: int, steps: int) -> None:
        self._arrays = {
            k: _aligned((chains, steps, *one.shape), one.dtype) for k, one in record.items()
        }

    def room(self, done: int) -> int:
        """The most records that `add` can take at once."""
        return 2**31

    def add(self, chains: slice, done: int, records: Arrays) -> None:
        for name, values in records.items():
            # The first write to these rows waits for all their huge pages. NumPy lets other threads
            # run meanwhile only if it is a large one, which a first record is not.
            if not done:
                self._arrays[name][chains, :_TILE] = 0
            room = self._arrays[name][chains, done : done + values.shape[1]]
            # A CPU's records lie step by step, and are turned round in tiles that fit in a cache.
            tile = _TILE if values.strides[0] < values.strides[1] else max(values.shape[1], 1)
            for first in range(0, values.shape[1], tile):
                room[:, first : first + tile] = values[:, first : first + tile]

    def held(self, done: int) -> Arrays:
        return {name: array[:, :done] for name, array in self._arrays.items()}

    def restore(self, held: Any) -> None:
        self.add(slice(None), 0, held)


class EveryonesTrace:
    """The trace of all processes. Only what is new is sent from one to the others."""

    def __init__(self, whole: FullTrace, gather: Callable[[Arrays], Arrays]) -> None:
        self._whole, self._gather, self._done = whole, gather, 0

    def __call__(self, own: Arrays) -> Arrays:
        new = self._gather({name: held[:, self._done :] for name, held in own.items()})
        self._whole.add(slice(None), self._done, new)
        self._done = max((held.shape[1] for held in own.values()), default=0)
        return self._whole.held(self._done)


def bin_size(bins: int, done: int) -> int:
    """Bins double in length whenever `2 * bins` of them are full."""
    return 1 << (done // (2 * bins)).bit_length()


class Bins:
    """The last bin is the one being filled.

    Records are added one by one, so that the sums do not depend on where chunks end.
    """

    def __init__(self, record: Mapping[str, Any], chains: int, bins: int, kernel: Kernel) -> None:
        self._bins, self._kernel = bins, kernel
        blank = {k: np.zeros((chains, 2 * bins, *x.shape), x.dtype) for k, x in record.items()}
        self._sums: Sums = jax.tree.map(np.array, self._as_bins(blank))
        for sums in jax.tree.leaves(self._sums):
            sums[...] = self._addition(sums).identity

    def _as_bins(self, records: Arrays) -> Sums:
        with np.errstate(all="ignore"):  # the status tells of what is not finite
            return Records(self._kernel, records).as_bins()

    def _addition(self, sums: np.ndarray) -> Any:
        return np.logaddexp if sums is self._sums.log_factors else np.add

    def room(self, done: int) -> int:
        return 2 * self._bins * bin_size(self._bins, done) - done

    def add(self, chains: slice, done: int, records: Arrays) -> None:
        size = bin_size(self._bins, done)

        def add(everyones: np.ndarray | None, values: np.ndarray) -> None:
            if everyones is None:
                return
            sums, plus, end = everyones[chains], self._addition(everyones), done + values.shape[1]
            for index in range(done // size, -(-end // size)):
                part = values[:, max(index * size - done, 0) : (index + 1) * size - done]
                joined = np.concatenate([sums[:, index, None], part], 1)
                sums[:, index] = plus.accumulate(joined, 1)[:, -1]
            if end == 2 * self._bins * size:
                sums[:, : self._bins] = plus(sums[:, ::2], sums[:, 1::2])
                sums[:, self._bins :] = plus.identity

        with np.errstate(invalid="ignore"):
            jax.tree.map(add, self._sums, self._as_bins(records), is_leaf=lambda x: x is None)

    def held(self, done: int) -> Sums:
        used = done // bin_size(self._bins, done) + 1
        return jax.tree.map(lambda sums: sums[:, :used], self._sums)

    def restore(self, held: Any) -> None:
        if held.log_factors is None:  # what was not summed from the start cannot be completed
            self._sums = self._sums._replace(log_factors=None)
        for sums, saved in zip(*map(jax.tree.leaves, (self._sums, held)), strict=True):
            sums[:, : saved.shape[1]] = saved


def full_bins(held: Sums, size: int) -> tuple[Arrays, Sums]:
    """The means of their records, and all their sums."""
    sums = jax.tree.map(lambda array: array[:, :-1], held)
    return {name: values / size for name, values in sums.values.items()}, sums


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that JAX's CPU backend can adopt without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
