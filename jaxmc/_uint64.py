"""Counting to 2⁶⁴ in two 32-bit words, since x64 is usually off."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


class Uint64(NamedTuple):
    low: Array
    high: Array

    @classmethod
    def of(cls, value: int, shape: tuple[int, ...] = ()) -> "Uint64":
        high, low = divmod(value, 2**32)
        return cls(*(jax.device_put(np.full(shape, word, np.uint32)) for word in (low, high)))

    @classmethod
    def from_numpy(cls, values: Any) -> "Uint64":
        """Constants for a traced program."""
        return cls(
            (values & np.uint64(2**32 - 1)).astype("u4"), (values >> np.uint64(32)).astype("u4")
        )

    def shifted_right(self, places: int) -> "Uint64":
        """By 0 to 32 places."""
        return Uint64(self.low >> places | self.high << (32 - places), self.high >> places)

    def plus(self, amount: Array | int) -> "Uint64":
        """Add any Python integer, or an array of values below 2³²."""
        carry = 0
        if isinstance(amount, int):
            carry, amount = divmod(amount, 2**32)
        low = self.low + jnp.asarray(amount, jnp.uint32)
        return Uint64(low, self.high + np.uint32(carry) + (low < self.low).astype(jnp.uint32))

    def plus_all(self, amounts: Array) -> "Uint64":
        """Add up to 2¹⁶ rows of values below 2³²."""
        amounts = amounts.astype(jnp.uint32)
        low, high = (half.sum(0, dtype=jnp.uint32) for half in (amounts & 0xFFFF, amounts >> 16))
        return Uint64(self.low, self.high + (high >> 16)).plus(low).plus(high << 16)

    def to_numpy(self) -> NDArray[np.uint64]:
        return np.asarray(self.high, np.uint64) << np.uint64(32) | np.asarray(self.low, np.uint64)
