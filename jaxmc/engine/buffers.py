"""Where records go on the host: a full trace, or bins whose memory does not grow."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxmc.mcmc import Derived

Arrays = dict[str, np.ndarray]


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
            self._arrays[name][chains, done : done + values.shape[1]] = values

    def held(self, done: int) -> Arrays:
        return {name: array[:, :done] for name, array in self._arrays.items()}

    def restore(self, held: Arrays) -> None:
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
    """Float64 sums of each observable, of its square, and of what derived observables need.

    The last bin is the one being filled. Records are added one by one, so that the sums do not
    depend on where chunks end.
    """

    def __init__(
        self, record: Mapping[str, Any], chains: int, bins: int, derived: Mapping[str, Derived]
    ) -> None:
        self._bins, self._derived = bins, derived
        blank = self._terms(
            {k: np.zeros((chains, 2 * bins, *one.shape), one.dtype) for k, one in record.items()}
        )
        self._sums = {name: np.zeros_like(array) for name, array in blank.items()}

    def _terms(self, records: Arrays) -> Arrays:
        wide: Any = {
            k: values.astype(np.result_type(values, float)) for k, values in records.items()
        }
        terms = {**wide, **{f"{name}#square": abs(values) ** 2 for name, values in wide.items()}}
        for name, derived in self._derived.items():
            terms |= {f"{name}#{k}": np.asarray(one) for k, one in enumerate(derived.series(wide))}
        return terms

    def room(self, done: int) -> int:
        return 2 * self._bins * bin_size(self._bins, done) - done

    def add(self, chains: slice, done: int, records: Arrays) -> None:
        size = bin_size(self._bins, done)
        for name, values in self._terms(records).items():
            sums, end = self._sums[name][chains], done + values.shape[1]
            for index in range(done // size, -(-end // size)):
                part = values[:, max(index * size - done, 0) : (index + 1) * size - done]
                sums[:, index] = np.concatenate([sums[:, index, None], part], 1).cumsum(1)[:, -1]
            if end == 2 * self._bins * size:
                sums[:, : self._bins] = sums[:, ::2] + sums[:, 1::2]
                sums[:, self._bins :] = 0

    def held(self, done: int) -> Arrays:
        used = done // bin_size(self._bins, done) + 1
        return {name: sums[:, :used] for name, sums in self._sums.items()}

    def restore(self, held: Arrays) -> None:
        for name, sums in held.items():
            self._sums[name][:, : sums.shape[1]] = sums


def bin_means(held: Arrays, bins: int, done: int) -> Arrays:
    """Of the full bins."""
    return {name: sums[:, :-1] / bin_size(bins, done) for name, sums in held.items()}


def observables_of(binned: Arrays) -> Arrays:
    """Without the squares and the terms of derived observables."""
    return {name: values for name, values in binned.items() if "#" not in name}


def _aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that JAX's CPU backend can adopt without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
