"""Series that stay on the host, and visit devices in pieces that fit there."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxmc._xla.settings import for_any_thread
from jaxmc.stats.means.autocovariance import lag_products
from jaxmc.stats.means.summary import Digest, digest, summarise
from jaxmc.stats.series import Standardised, standardise

_COPIES = 16  # of a piece, which the transforms of one long chain may hold


class Pieces(NamedTuple):
    devices: Sequence[Any]
    free_bytes: int
    """On each of them."""

    def map(self, function: Callable[[Any], Any], series: Any) -> Any:
        """For a function that treats each record of some `(chains, steps, ...)` by itself."""
        leaves = jax.tree.leaves(series)
        chains, steps = leaves[0].shape[:2]
        fitting = self._fitting(sum(leaf[0, 0].nbytes for leaf in leaves))
        places = [
            (rows, part)
            for rows in _cuts(chains, fitting // steps)
            for part in _cuts(steps, fitting)
        ]

        def piece(place: tuple[slice, slice]) -> Any:
            return jax.tree.map(lambda leaf: leaf[place], series)

        def blank(like: Any) -> np.ndarray:
            return np.empty((chains, steps, *like.shape[2:]), like.dtype)

        whole = None
        for place, found in zip(places, self._each(function, map(piece, places)), strict=True):
            whole = jax.tree.map(blank, found) if whole is None else whole
            for target, leaf in zip(*map(jax.tree.leaves, (whole, found)), strict=True):
                target[place] = leaf
        return whole

    def digest(self, column: np.ndarray) -> Digest:
        """NumPy centres `(chains, steps)`, and the devices take the transforms and the sums."""
        chains, steps = column.shape
        if not (fitting := self._fitting(column[0].nbytes)):
            return digest((column,))  # type: ignore[arg-type]
        data = standardise((column,))  # type: ignore[arg-type]
        sums = functools.partial(_sums, data._replace(blocks=()), chains=chains)
        products, summaries = np.zeros(steps), []
        for part, summary in self._each(sums, (column[rows] for rows in _cuts(chains, fitting))):
            products += part * (len(summary.steps) / chains)
            summaries.append(summary)
        summary = jax.tree.map(lambda *fields: np.concatenate(fields), *summaries)
        return Digest(data.mean, data.scale, data.constant, data.finite, products, summary)  # type: ignore[arg-type]

    def _fitting(self, size: int) -> int:
        return self.free_bytes // (_COPIES * max(size, 1))

    def _each(self, function: Callable[[Any], Any], pieces: Iterable[Any]) -> Iterator[Any]:
        """One piece on each device at a time."""

        def on(device: Any, piece: Any) -> Any:
            return jax.device_get(function(jax.device_put(piece, device)))

        remaining = iter(pieces)
        with ThreadPoolExecutor(len(self.devices)) as pool:
            while found := list(pool.map(for_any_thread(on), self.devices, remaining)):
                yield from found


def as_held(series: np.ndarray) -> np.ndarray:
    """Contiguous, and in the floats that JAX would use."""
    return np.ascontiguousarray(series, jax.dtypes.canonicalize_dtype(float))


def _cuts(size: int, most: int) -> list[slice]:
    length = math.ceil(size / math.ceil(size / max(most, 1)))
    return [slice(at, at + length) for at in range(0, size, length)]


@functools.partial(jax.jit, static_argnames="chains")
def _sums(data: Standardised, piece: Array, chains: int) -> tuple[Array, Any]:
    blocks = (piece,)
    return lag_products(blocks, data.deviations_of), summarise(blocks, data.deviations_of, chains)
