"""What generators share whose numbers come in one sequence, in the order they are drawn."""

import abc
import math
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxmc._uint64 import Uint64
from jaxmc._xla import mulhi, stored
from jaxmc.rng.generator import Generator, Shape, as_shape, float_type
from jaxmc.rng.modular import is_power_of_two


class Sequential(Generator):
    """A subclass defines `_words`, the next `n` words, and `split`."""

    @abc.abstractmethod
    def _words(self, n: int) -> tuple[Array, Self]: ...

    def bits(self, shape: Shape = ()) -> tuple[Array, Self]:
        shape = as_shape(shape)
        if not math.prod(shape):
            return jnp.zeros(shape, jnp.uint32), self
        words, rng = self._words(math.prod(shape))
        return stored([words])[0].reshape(shape), rng

    def planes(self, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], Self]:
        words, rng = self.bits((count, *as_shape(shape)))
        return tuple(words), rng

    def uniform(self, shape: Shape = (), dtype: DTypeLike = float) -> tuple[Array, Self]:
        (u,), rng = self._uniform_planes(1, shape, dtype)
        return u, rng


class Modular(Sequential):
    """A sequence of integers `X` below `m`. Uniforms are `X / m`, kept off 0 and 1.

    If `m` is below 2³², a word joins the leading bits of several `X`.
    """

    m: eqx.AbstractVar[int]

    @abc.abstractmethod
    def _raw(self, n: int) -> tuple[Uint64, Self]: ...

    def raw(self, n: int) -> tuple[Array, Self]:
        """The integers of the recurrence itself.

        Args:
            n: How many.

        Returns:
            Them as uint32, or above `m = 2³²` as rows of a high and a low word; and the next
            generator.
        """
        x, rng = self._raw(n)
        return (x.low if self.m <= 2**32 else jnp.stack([x.high, x.low], -1)), rng

    def _uniform_planes(
        self, count: int, shape: Shape = (), dtype: DTypeLike = float
    ) -> tuple[tuple[Array, ...], Self]:
        shape, dtype = (count, *as_shape(shape)), float_type(dtype)
        x, rng = self._raw(math.prod(shape))
        u = (x.high.astype(dtype) * 2.0**32 + x.low.astype(dtype)) / float(self.m)
        margin = float(jnp.finfo(dtype).epsneg)
        return tuple(stored([jnp.clip(u, margin, 1 - margin)])[0].reshape(shape)), rng

    def _words(self, n: int) -> tuple[Array, Self]:
        available = (self.m - 1).bit_length()
        if is_power_of_two(self.m) and available >= 32:
            x, rng = self._raw(n)
            return x.shifted_right(available - 32).low, rng
        # Other moduli give fewer bits, so that every pattern of them is about equally likely.
        usable = available if is_power_of_two(self.m) else max(1, available - 14)
        width = min(16, 1 << (usable.bit_length() - 1))
        x, rng = self._raw(n * (32 // width))
        scale = np.uint32(min(2 ** (32 + width) // self.m, 2**32 - 1))
        digits = x.low >> (available - width) if is_power_of_two(self.m) else mulhi(x.low, scale)
        shifts = np.arange(32 - width, -1, -width, dtype=np.uint32)[None]
        return (digits.reshape(n, -1) << shifts).sum(1, dtype=jnp.uint32), rng
