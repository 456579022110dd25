"""xoshiro128++ (Blackman and Vigna, 2019), with a stream for each element of a draw."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import whole_number
from jaxmc._saving import Saved
from jaxmc._xla import lanes, stored, tracing_for
from jaxmc.rng.generator import (
    G,
    Generator,
    Shape,
    as_shape,
    as_uniform,
    fill,
    float_type,
    planes_for,
    refuse_batch,
)
from jaxmc.rng.philox import Philox
from jaxmc.rng.seeds import Seed

T = TypeVar("T")


def _rotated(word: Array, places: int) -> Array:
    return word << places | word >> (32 - places)


class Streams(NamedTuple):
    """The four words of state of each stream."""

    a: Array
    b: Array
    c: Array
    d: Array

    def draw(self, count: int) -> tuple[tuple[Array, ...], "Streams"]:
        """The next `count` outputs of each, and the streams after them."""
        return _outputs(self, count)


@eqx.filter_jit  # traced once, not once a draw
def _outputs(streams: Streams, count: int) -> tuple[tuple[Array, ...], Streams]:
    (a, b, c, d), words = streams, []
    for _ in range(count):
        words.append(_rotated(a + d, 7) + a)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ b << 9, _rotated(d, 11)
    return tuple(words), Streams(a, b, c, d)


class Xoshiro(Generator, Saved):
    """xoshiro128++: each element of a draw has a stream of its own, seeded by a block of `Philox`.

    Seeding costs more than drawing, so the generator is fast only where it keeps its streams from
    one draw to the next. It keeps them for the sizes of plane that `streams` lists, at 16 bytes
    each, and seeds new ones for any other. A run finds the sizes that its kernel draws by itself.

    Args:
        seed: An integer below 2⁶⁴, or a `jax.random` key.
        streams: The sizes of the draws whose streams it keeps.

    >>> planes, rng = Xoshiro(1, streams=[64]).planes(12, 64)
    >>> len(planes), planes[0].shape
    (12, (64,))
    """

    _seeds: Philox
    _kept: dict[int, Streams]

    def __init__(self, seed: Seed, *, streams: Sequence[int] = ()) -> None:
        if np.ndim(streams) != 1:
            raise TypeError(f"streams must list sizes, such as [64], not {streams!r}")
        sizes = [whole_number("each size in streams", size, least=1) for size in streams]
        self._seeds, self._kept = _seeded(Philox(seed), {}, sizes)

    def saved_arguments(self) -> dict[str, Any]:
        return {"seed": 1, "streams": sorted(self._kept)}

    def planes(self, count: int, shape: Shape = ()) -> tuple[tuple[Array, ...], Self]:
        shape = as_shape(shape)
        planes, rng = self._unstored(count, size := math.prod(shape))
        kept, rng = rng._stored_with(planes, size)
        return tuple(plane.reshape(shape) for plane in kept), rng

    def bits(self, shape: Shape = ()) -> tuple[Array, Self]:
        return fill(self, shape, Xoshiro.planes, are_stored=bool(self._kept))

    def split(self, n: int) -> Self:
        def child(seeds: Philox) -> Any:
            return self._with(*_seeded(seeds, {}, list(self._kept)))

        return jax.vmap(child)(self._seeds.split(n))

    def _unstored(self, count: int, size: int) -> tuple[tuple[Array, ...], Self]:
        refuse_batch(jax.tree.leaves(self._seeds)[0])
        if size not in self._kept:
            state, seeds = self._seeds.planes(4, size)
            return Streams(*state).draw(count)[0], self._with(seeds, self._kept)
        planes, streams = self._kept[size].draw(count)
        return planes, self._with(self._seeds, self._kept | {size: streams})

    def _stored_with(self, results: Sequence[Array], size: int) -> tuple[Sequence[Array], Self]:
        """In one loop, or each word of the state would take all the steps again."""
        if size not in self._kept:
            return results, self
        *results, a, b, c, d = stored([*results, *self._kept[size]])
        return results, self._with(self._seeds, self._kept | {size: Streams(a, b, c, d)})

    def _with(self, seeds: Philox, kept: dict[int, Streams]) -> Self:
        return eqx.tree_at(lambda rng: (rng._seeds, rng._kept), self, (seeds, kept))


def _seeded(
    seeds: Philox, kept: dict[int, Streams], sizes: Sequence[int]
) -> tuple[Philox, dict[int, Streams]]:
    """With streams for those of the sizes that have none."""
    for size in sorted({*sizes} - kept.keys()):
        state, seeds = seeds.planes(4, size)
        kept = kept | {size: Streams(*state)}
    return seeds, kept


class _Sizes:
    """Equal to no other, so that no earlier trace can stand in for the one that fills it."""

    def __init__(self) -> None:
        self.seen: set[int] = set()


class _Probe(Xoshiro):
    """Notes the sizes of the planes that are drawn from it."""

    sizes: _Sizes = eqx.field(static=True)

    def __init__(self, rng: Xoshiro) -> None:
        self._seeds, self._kept, self.sizes = rng._seeds, rng._kept, _Sizes()

    def _unstored(self, count: int, size: int) -> tuple[tuple[Array, ...], Self]:
        self.sizes.seen.add(size)
        return super()._unstored(count, size)


def feed(
    rng: G, count: int, like: Array, use: Callable[[tuple[Array, ...]], Sequence[Array]]
) -> tuple[Sequence[Array], G]:
    """`use(planes)` for planes of words `like` these, which never reach memory; and the generator.

    Any axes after the first are chains, as they are in the generator's own arrays.
    """

    def draw(one: Any) -> Any:
        return (one._unstored if isinstance(one, Xoshiro) else one.planes)(count, len(like))

    planes, rng = lanes.over_chains(draw, like.ndim - 1)(rng)
    if not isinstance(rng, Xoshiro):
        return use(planes), rng
    return rng._stored_with(use(planes), len(like))


def uniform_for_chains(rng: G, size: int, chains: tuple[int, ...]) -> tuple[Array, G]:
    """`rng.uniform(size)`, where the generator's arrays and the result end with those axes."""
    if not chains or not isinstance(rng, Xoshiro | Philox):
        return lanes.over_chains(lambda one: one.uniform(size), len(chains))(rng)
    (count, width), dtype = planes_for(size), float_type(float)
    like, use = jnp.zeros((width, *chains)), functools.partial(as_uniform, dtype=dtype)
    planes, rng = feed(rng, count * dtype.itemsize // 4, like, use)
    return jnp.concatenate(planes if isinstance(rng, Xoshiro) else stored(planes))[:size], rng


def with_streams_for(work: Callable[..., Any], tree: T, *given: Any) -> T:
    """`tree`, each `Xoshiro` in it keeping the streams that `work(*given, tree)` draws from."""
    nodes, structure = jax.tree.flatten(tree, is_leaf=_is_xoshiro)
    if not any(map(_is_xoshiro, nodes)):
        return tree
    with tracing_for("cpu"):  # the same on all devices, so that a run can resume on any
        sizes = eqx.filter_eval_shape(_sizes_drawn, work, given, tree)

    def keeping(rng: Xoshiro, sizes: tuple[int, ...]) -> Xoshiro:
        if jax.tree.leaves(rng)[0].ndim:
            return jax.vmap(lambda one: keeping(one, sizes))(rng)
        return rng._with(*_seeded(rng._seeds, rng._kept, sizes))

    kept = (keeping(x, n) if n else x for x, n in zip(nodes, sizes, strict=True))
    return jax.tree.unflatten(structure, kept)


@eqx.filter_jit  # never compiled, but its trace is cached
def _sizes_drawn(work: Callable[..., Any], given: tuple, tree: Any) -> list[tuple[int, ...]]:
    nodes, structure = jax.tree.flatten(tree, is_leaf=_is_xoshiro)
    nodes = [_Probe(node) if _is_xoshiro(node) else node for node in nodes]
    work(*given, jax.tree.unflatten(structure, nodes))
    return [tuple(sorted(x.sizes.seen - {0})) if _is_xoshiro(x) else () for x in nodes]


def _is_xoshiro(node: Any) -> bool:
    return isinstance(node, Xoshiro)
