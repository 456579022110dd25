"""The interface that every random number generator shares."""

import abc
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxmc._checks import is_traced, whole_number
from jaxmc._xla import apart, for_cpu, idle_lanes, in_each_lane, slabs, stored

Shape = int | Sequence[int]
G = TypeVar("G", bound="Generator")
Draw = Callable[[Any, int, Shape], tuple[Sequence[Array], Any]]
"""From a generator, a count and a shape to that many planes, and the next generator."""

_MOST_PLANES = 4
_TOO_MANY_TO_STORE = 2**26


class Generator(eqx.Module):
    """A stream of random words, as an immutable value.

    Every draw returns the numbers and the generator to use next:

    >>> from jaxmc.rng import Philox
    >>> u, rng = Philox(1).uniform((2, 3))
    >>> words, rng = rng.bits(5)
    >>> u.shape, words.dtype.name
    ((2, 3), 'uint32')

    A subclass defines `planes` and `split`.
    """

    @abc.abstractmethod
    def planes(self, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], Self]:
        """`count` separate arrays of random 32-bit words.

        The fastest way to draw: an elementwise consumer fuses with the generator, so that the
        words never reach memory.

        Args:
            count: How many arrays.
            shape: Of each.

        Returns:
            A tuple of uint32 arrays, and the next generator.
        """

    @abc.abstractmethod
    def split(self, n: int) -> Self:
        """Independent generators. Child `i` does not depend on `n`.

        Args:
            n: How many.

        Returns:
            All of them in one batch, to `vmap` over, index or unpack.
        """

    def _uniform_planes(
        self, count: int, shape: Shape = (), dtype: DTypeLike = float
    ) -> tuple[tuple[Array, ...], Self]:
        dtype = float_type(dtype)
        words, rng = self.planes(count * dtype.itemsize // 4, shape)
        return as_uniform(words, dtype), rng

    def bits(self, shape: Shape = ()) -> tuple[Array, Self]:
        """Random 32-bit words.

        Args:
            shape: Of the result.

        Returns:
            A uint32 array, and the next generator.
        """
        return fill(self, shape, lambda rng, count, size: rng.planes(count, size))

    def uniform(self, shape: Shape = (), dtype: DTypeLike = float) -> tuple[Array, Self]:
        """Uniform numbers that are never 0 or 1: the midpoints of 2²³ cells, 2⁵² in float64.

        Args:
            shape: Of the result.
            dtype: By default JAX's own float.

        Returns:
            The numbers, and the next generator.
        """
        return fill(self, shape, lambda rng, count, size: rng._uniform_planes(count, size, dtype))

    def key(self) -> tuple[Array, Self]:
        """A fresh `jax.random` key, for code that draws with `jax.random`."""
        words, rng = self.bits(2)
        return jax.random.wrap_key_data(words, impl="threefry2x32"), rng

    def weakness(self) -> str | None:
        """What is known against this generator. A run with it warns."""
        return None

    def __getitem__(self, index: Any) -> Self:
        return jax.tree.map(lambda leaf: leaf[index], self)

    def __iter__(self) -> Iterator[Self]:
        batch = min((leaf.shape for leaf in jax.tree.leaves(self)), key=len)
        if not batch:
            raise TypeError("only the batch that split(n) returns can be unpacked")
        return (self[index] for index in range(batch[0]))


class CounterBased(Generator):
    """A generator that computes any element, or lane, of a draw by itself."""

    @abc.abstractmethod
    def _planes_at(self, count: int, lanes: Array, size: int) -> tuple[tuple[Array, ...], Self]:
        """Those lanes of `planes(count, size)`."""

    def planes(self, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], Self]:
        shape = as_shape(shape)
        size = whole_number("the size of one draw", math.prod(shape), least=0, most=2**32 - 1)
        return self._planes_at(count, lax.iota(jnp.uint32, size).reshape(shape), size)


class _AtLanes(Generator):
    """Draws only some lanes of each plane."""

    rng: Any
    lanes: Array

    def planes(self, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], Self]:
        planes, rng = self.rng._planes_at(count, self.lanes, math.prod(as_shape(shape)))
        return planes, type(self)(rng, self.lanes)

    def split(self, n: int) -> Self:
        raise TypeError("a part of one draw cannot be split")


class HasShare(abc.ABC):
    """A generator with so short a period that a chain could use up its share of it."""

    @abc.abstractmethod
    def share_spent(self) -> ArrayLike:
        """The part of its own stretch of the period that it has drawn."""


def as_uniform(words: Sequence[Array], dtype: Any) -> tuple[Array, ...]:
    """A float32 from each array of words, or a float64 from each two."""
    if dtype == jnp.float32:
        return tuple(((word >> 9).astype(dtype) + 0.5) * 2.0**-23 for word in words)
    pairs = zip(words[::2], words[1::2], strict=True)
    whole = (high.astype(dtype) * 2.0**20 + (low >> 12).astype(dtype) for high, low in pairs)
    return tuple((number + 0.5) * 2.0**-52 for number in whole)


def planes_for(size: int) -> tuple[int, int]:
    """How many planes a draw is joined from, and the size of each."""
    count = max(1, min(size, _MOST_PLANES))
    return count, -(-size // count)


def uniform_planes(rng: G, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], G]:
    """As `rng.planes`, but of the numbers that `rng.uniform` gives."""
    return rng._uniform_planes(count, shape)


def as_shape(shape: Shape) -> tuple[int, ...]:
    extents = shape if isinstance(shape, Sequence) else (shape,)
    return tuple(whole_number("each extent of shape", extent, least=0) for extent in extents)


def float_type(dtype: DTypeLike) -> Any:
    if (chosen := jnp.result_type(dtype)) not in (jnp.float32, jnp.float64):
        raise TypeError(f"dtype must be float32 or float64, not {chosen}")
    return chosen


def fill(
    rng: G, shape: Shape, draw: Draw, *, is_dear: bool = False, are_stored: bool = False
) -> tuple[Array, G]:
    """An array of `shape` from up to four planes, which `draw` computes together."""
    shape = as_shape(shape)
    size = math.prod(shape)
    count, width = planes_for(size)
    has_lanes = isinstance(rng, CounterBased) and type(rng).planes is CounterBased.planes
    can_fuse = has_lanes and is_traced(rng)
    if can_fuse and count < size < 2**32 and _is_best_unstored(shape, is_dear):
        place = _places(shape)
        _, place = in_each_lane((jax.tree.leaves(rng)[0], place), place)
        planes, later = draw(_AtLanes(rng, place % np.uint32(width)), count, width)
        return lax.select_n(place // np.uint32(width), *planes), later.rng
    if can_fuse and is_dear and (padding := idle_lanes(width)):
        planes, later = draw(_AtLanes(rng, lax.iota(jnp.uint32, width + padding)), count, width)
        joined = apart(lambda own: jnp.hstack([x[:width] for x in own]), stored(planes))
        return joined[:size].reshape(shape), later.rng
    # An axis of length 1 would keep a vmapped loop from vectorising.
    planes, rng = draw(rng, count, () if size == count else width)
    planes = planes if are_stored else stored(planes)
    return jnp.hstack(planes)[:size].reshape(shape), rng


def _places(shape: tuple[int, ...]) -> Array:
    """Flat indices, from each axis by itself, so that any axis can be cut into slabs."""
    flat = jnp.zeros(shape, jnp.uint32)
    for axis, extent in enumerate(shape):
        flat = flat * np.uint32(extent) + lax.broadcasted_iota(jnp.uint32, shape, axis)
    return flat


def _is_best_unstored(shape: tuple[int, ...], is_dear: bool) -> bool:
    """Whether each element should compute all planes at its lane, and keep one.

    That is four times the arithmetic, but the words stay in registers, and a device computes only
    the elements that it holds.
    """
    if slabs.count() > 1:
        return True
    if for_cpu():
        return not is_dear and math.prod(shape) >= _TOO_MANY_TO_STORE
    rows_are_planes = len(shape) > 1 and shape[0] % _MOST_PLANES == 0
    return not (is_dear or rows_are_planes)


def refuse_batch(scalar_leaf: Array) -> None:
    if scalar_leaf.ndim:
        raise ValueError(
            f"this is a batch of generators, of shape {scalar_leaf.shape}: index it or vmap over it"
        )
