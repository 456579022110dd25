"""A few records of the first few chains, kept outside the trace to test their start."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmc.engine.blocks import Sink
from jaxmc.engine.records import Arrays

_MOST_STEPS, _MOST_COLUMNS = 64, 64


class Snapshots:
    """The first record, and evenly spaced ones from the second half of the way to the next look."""

    def __init__(self, record: Mapping[str, Any], betas: int, chains: int) -> None:
        self._record, self._betas, self._chains = record, betas, chains
        self.first = {k: np.zeros((chains, *one.shape), one.dtype) for k, one in record.items()}
        self.window: Arrays = {}
        self._ticks = np.zeros(0, int)

    def aim(self, look: int | None) -> None:
        """Begin an empty window that ends at the tick `look`, or none."""
        end = look or 0
        count = min(end - end // 2, _MOST_STEPS)
        self._ticks = np.linspace(end // 2 + 1, end, count).round().astype(int)
        self.window = {
            name: np.zeros((self._chains, count, *self._few(first[:, None]).shape[2:]), first.dtype)
            for name, first in self.first.items()
            if look
        }

    def sink(self, done: int, count: int) -> Sink | None:
        """For the records of the `count` ticks after `done`, if any of them is wanted."""
        wanted = not done or ((self._ticks > done) & (self._ticks <= done + count)).any()
        return functools.partial(self._add, done) if wanted else None

    def _add(self, done: int, chains: slice, records: Arrays) -> None:
        if (count := min(chains.stop, self._chains) - chains.start) <= 0:
            return
        rows = slice(chains.start, chains.start + count)
        for name in self._record:
            values = records[name][:count]
            if not done:
                self.first[name][rows] = values[:, 0]
            inside = (self._ticks > done) & (self._ticks <= done + values.shape[1])
            if inside.any():
                chosen = self._few(values)[:, self._ticks[inside] - done - 1]
                self.window[name][rows, inside] = chosen

    def restore(self, window: Arrays, first: Arrays) -> None:
        for own, saved in ((self.window, window), (self.first, first)):
            for name, array in saved.items():
                own[name][...] = array

    def as_samples(self, records: Arrays) -> Arrays:
        """One record a chain, in the form of a window."""
        return {name: self._few(values[:, None]) for name, values in records.items()}

    def _few(self, values: np.ndarray) -> np.ndarray:
        """As `(chains, steps, betas, columns)`, with columns from all over a large record."""
        columns = math.prod(values.shape[2:]) // self._betas
        flat = values.reshape(*values.shape[:2], self._betas, columns)
        return flat[..., :: max(-(-columns // _MOST_COLUMNS), 1)]


def as_real(samples: Arrays) -> Arrays:
    """In float64, with the two parts of a complex number as columns of their own."""
    return {
        name: (np.concatenate([x.real, x.imag], -1) if np.iscomplexobj(x) else x).astype(float)
        for name, x in samples.items()
    }
