"""A function of a few states, as a table that is read without touching memory.

A gather keeps a CPU's loop from vectorising. But most tables are small whole numbers times a unit,
or a sum of two or three such layers. Then a row fits in one word, a few selects pick the row, and a
shift picks the entry.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import is_traced
from jaxmc.lattice.contract.neighbours import take
from jaxmc.lattice.terms.placing import ByContent, digest_of
from jaxmc.lattice.terms.spaces import States
from jaxmc.lattice.terms.sums import Piece, Total, combined

MOST_SELECTS, LARGEST_ENTRY = 16, 15
_MOST_LAYERS, _MOST_DIVISORS, _ROUNDINGS = 3, 4, 16


class _Layer(NamedTuple):
    unit: float
    entries: np.ndarray

    @property
    def bits(self) -> int:
        return max(1, int(np.ptp(self.entries)).bit_length())

    @property
    def is_diagonal(self) -> bool:
        """As Potts' is, which needs only a comparison."""
        return np.array_equal(self.entries, self.entries.flat[0] * np.eye(len(self.entries)))

    def at(self, slot: int, indices: Sequence[Array]) -> Array:
        if self.is_diagonal:
            return (indices[0] == indices[1]).astype(jnp.int32) * int(self.entries[0, 0])
        rows = np.moveaxis(self.entries, slot, 0).reshape(len(self.entries), -1)
        least, others = int(rows.min()), [x for k, x in enumerate(indices) if k != slot]
        words = ((rows - least) << self.bits * np.arange(rows.shape[1])).sum(1)
        column = functools.reduce(lambda so_far, index: so_far * len(rows) + index, others)
        places = (column * self.bits).astype("u4") & 31  # or XLA guards against a longer shift
        shifted = picked(words.astype(np.uint32), indices[slot]) >> places
        return (shifted & np.uint32(2**self.bits - 1)).astype(jnp.int32) + least


@dataclasses.dataclass(frozen=True, eq=False)
class Table(ByContent):
    """`entries` has an axis for each member. If they are traced, nothing is known of them."""

    space: States
    entries: Any

    @property
    def arity(self) -> int:
        return self.entries.ndim

    @property
    def is_known(self) -> bool:
        return not is_traced(self.entries)

    @functools.cached_property
    def digest(self) -> Any:  # type: ignore[override]
        return self.space, digest_of(self.entries) if self.is_known else id(self.entries)

    def saved(self) -> Any:
        return self.entries

    def __call__(self, *members: Any) -> Any:
        if isinstance(members[0], np.ndarray) and self.is_known:
            return self.entries[tuple(map(self.space.index_of, members))]
        return combined(self.pieces(lambda summand: list(summand(0, list(members)))))

    def pieces(self, total: Total) -> list[Piece]:
        def summand(slot: int, members: list[Array]) -> list[Array]:
            indices = list(map(self.space.index_of, members))
            if self._layers:
                return [layer.at(slot, indices) for layer in self._layers]
            flat = functools.reduce(lambda so_far, x: so_far * len(self.space) + x, indices)
            return [picked(self.entries.ravel().astype(jnp.result_type(float)), flat)]

        return list(zip([x.unit for x in self._layers] or [1.0], total(summand), strict=True))

    @functools.cached_property
    def _layers(self) -> list[_Layer]:
        """Empty if there are too many, or a row does not fit."""
        if not self.is_known or self.entries.ndim < 2:
            return []
        left, found, columns = self.entries, list[_Layer](), self.entries[0].size
        while left.any() and len(found) < _MOST_LAYERS:
            layers = [x for x in _possible_layers(left) if x.is_diagonal or x.bits * columns <= 32]
            if not layers:
                return []
            found.append(max(layers, key=lambda x: (np.count_nonzero(x.entries), -x.bits)))
            left = np.where(found[-1].entries, 0, left)
        return [] if left.any() else found


def _possible_layers(entries: np.ndarray) -> list[_Layer]:
    """Those that hold its smallest entry."""
    smallest, found = np.abs(entries[entries != 0]).min(), []
    for divisor, most in itertools.product(range(1, _MOST_DIVISORS + 1), (1, 3, 7, LARGEST_ENTRY)):
        whole = np.round(entries / smallest * divisor)
        fits = (abs(whole * smallest / divisor - entries) <= _rounding(entries)) & (
            abs(whole) <= most
        )
        if (whole := np.where(fits, whole, 0).astype(np.int64)).any():
            largest = np.abs(whole).argmax()
            found.append(_Layer(float(entries.flat[largest] / whole.flat[largest]), whole))
    return found


def picked(entries: Any, index: Array) -> Array:
    """`entries[index]`."""
    if len(entries) > MOST_SELECTS:
        return take(jnp.asarray(entries), index)
    found = jnp.full(index.shape, entries[0])
    for k in range(1, len(entries)):
        if is_traced(entries) or entries[k] != entries[0]:
            found = jnp.where(index == k, entries[k], found)
    return found


def _rounding(entries: np.ndarray) -> np.ndarray:
    """One huge penalty must not make the other entries pass for rounding."""
    sizes = np.abs(entries)
    return (
        _ROUNDINGS * np.finfo(jnp.result_type(float)).eps * np.maximum(sizes, min(sizes.max(), 1))
    )


def without_rounding(entries: np.ndarray) -> np.ndarray:
    """Sizes that only rounding tells apart become equal, so that symmetries are exact."""
    sizes, places = np.unique(np.append(np.abs(entries), 0), return_inverse=True)
    levels, allowed = sizes.copy(), _rounding(sizes)
    for k in range(1, len(sizes)):
        if sizes[k] - levels[k - 1] <= allowed[k]:
            levels[k] = levels[k - 1]
    return np.sign(entries) * levels[places[:-1]].reshape(entries.shape) + 0.0
