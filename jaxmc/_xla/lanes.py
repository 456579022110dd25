"""Programs whose innermost loops run over chains, so that each vector lane holds one chain.

`vmap` puts chains first. A CPU then vectorises over one chain's values, which fails if those are
few, and has to shuffle them to find a neighbour. With chains last, a neighbour is another row.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import cpu

T = TypeVar("T")

WIDTH = 16  # words in the widest vector register
_TILE_WORDS, _WIDEST_TILE = 2**15, 8 * WIDTH

_ARE_WANTED = jax.make_user_context(False)


def wanted(are_wanted: bool) -> contextlib.AbstractContextManager[None]:
    """For the programs that are traced in here. Their loops must carry `reversed_axes`."""
    return _ARE_WANTED(are_wanted)


def reversed_axes(tree: T) -> T:
    """XLA cancels this against the transposes of `chains_last`, which then cost nothing."""
    return jax.tree.map(jnp.transpose, tree)


def chains_last(function: Callable[[Any, Any], T], shared: Any, own: Any) -> T:
    """`function(shared, own)`, which must treat any further last axes of its arrays as chains.

    Where an array in `shared` is the same for all chains, such an axis has the length 1.
    """
    if not _ARE_WANTED.value:
        return function(shared, own)

    def for_all(size: int, are_batched: Any, shared: Any, own: Any) -> T:
        shared = jax.tree.map(_last, shared, are_batched[0])
        return chains_last(function, shared, _each_last(size, own, are_batched[1]))

    return _under_vmap(function, for_all)(shared, own)


def chains_first(tree: T) -> T:
    """The same, stored so. A loop over one chain's values would else fuse with the transposes."""
    return jax.tree.map(lambda x: cpu.apart(lambda x: x, x), tree) if _ARE_WANTED.value else tree


def along_first_axis(function: Callable[[int, Array, Array], Array], a: Array, b: Array) -> Array:
    """`function(0, a, b)` for arrays of one rank, or the same on their `reversed_axes`."""
    if not _ARE_WANTED.value:
        return function(0, a, b)
    return chains_last(functools.partial(function, b.ndim - 1), a.T, b.T).T


def loop(body: Callable[[Any, Array, T], T], shared: Any, carry: T, start: Any, end: Any) -> T:
    """`lax.fori_loop` of `body(shared, index, carry)`, where that would move the chains first."""
    if not _ARE_WANTED.value:
        return lax.fori_loop(start, end, functools.partial(body, shared), carry)
    arrays, others = eqx.partition(shared, eqx.is_array)

    def once(arrays: Any, index: Array, carry: T) -> T:
        return body(eqx.combine(arrays, others), index, carry)

    def for_one(arrays: Any, carry: T, start: Array, end: Array) -> T:
        return lax.fori_loop(start, end, functools.partial(once, arrays), carry)

    def for_all(size: int, are_batched: Any, arrays: Any, carry: T, start: Array, end: Array) -> T:
        assert not any(are_batched[2:]), "all chains take the same turns"
        axes = [0 if is_batched else None for is_batched in jax.tree.leaves(are_batched[0])]
        leaves, structure = jax.tree.flatten(arrays)
        each = jax.vmap(
            lambda xs, *rest: once(jax.tree.unflatten(structure, xs), *rest), (axes, None, -1), -1
        )
        return loop(each, leaves, _each_last(size, carry, are_batched[1]), start, end)

    return _under_vmap(for_one, for_all)(arrays, carry, jnp.int32(start), jnp.int32(end))


def over_chains(function: Callable[..., T], axes: int) -> Callable[..., T]:
    """Inside `chains_last`, a function of one chain as one of all."""
    for _ in range(axes):
        function = jax.vmap(function, -1, -1)
    return function


def as_more_sites(function: Callable[..., Array], shared: Any, own: Any, axes: int) -> Array:
    """Inside `chains_last`, for code that knows only of sites along a last axis.

    `function(shared, own, spread)` gives a number for each site. It sees the chains that agree in
    `shared` as more sites, and `spread` repeats any other vector over sites to match. Under `vmap`
    instead, each array that is no chain's own would put the chains first again.
    """
    if not axes:
        return function(shared, own, lambda vector: vector)
    sites, *sizes = jax.tree.leaves(own)[0].shape[-1 - axes :]
    last, leaves = range(-axes, 0), jax.tree.leaves(shared)
    apart = [k for k in last if any(leaf.shape[k] > 1 for leaf in leaves)]
    first, kept = range(len(apart)), [sizes[k] for k in apart]
    alike = [sizes[k] for k in last if k not in apart]

    def of_kinds(leaf: Array) -> Array:
        shape = leaf.shape[:-axes]
        leaf = jnp.moveaxis(leaf, apart, first)
        return jnp.broadcast_to(leaf.reshape(leaf.shape[: len(kept) + len(shape)]), (*kept, *shape))

    def folded(leaf: Array) -> Array:
        return lax.collapse(jnp.moveaxis(leaf, apart, first), -1 - len(alike))

    each = functools.partial(function, spread=lambda vector: jnp.repeat(vector, math.prod(alike)))
    for _ in apart:
        each = jax.vmap(each)
    found = each(jax.tree.map(of_kinds, shared), jax.tree.map(folded, own))
    return jnp.moveaxis(found.reshape(*kept, sites, *alike), first, apart)


def side_by_side(function: Callable[[Any], T], own: Any, rows: int | None) -> T:
    """`function(own)`, whose arrays have one more last axis: the chains of all `vmap`s around it.

    Unlike `chains_last` it always transposes, which suits work that is far more than its data.
    Given the `rows` of one chain, it takes as many chains at a time as stay in a CPU's cache.
    """

    def for_lanes(own: Any) -> T:
        if rows is None:
            return function(own)
        count = jax.tree.leaves(own)[0].shape[-1]
        if (size := tile_width(count, rows)) == count:
            return function(own)
        tiles = -(-count // size)

        def tiled(leaf: Array) -> Array:
            edges = [(0, 0)] * (leaf.ndim - 1) + [(0, tiles * size - count)]
            return jnp.moveaxis(jnp.pad(leaf, edges).reshape(*leaf.shape[:-1], tiles, size), -2, 0)

        found = lax.map(function, jax.tree.map(tiled, own))
        return jax.tree.map(lambda x: lax.collapse(jnp.moveaxis(x, 0, -2), -2)[..., :count], found)

    def for_all(size: int, are_batched: Any, own: Any) -> T:
        merged = jax.tree.map(lambda x: lax.collapse(x, -2), _each_last(size, own, are_batched[0]))
        return jax.tree.map(lambda x: x.reshape(*x.shape[:-1], -1, size), each(merged))

    each = _under_vmap(for_lanes, for_all)
    return jax.tree.map(lambda x: x[..., 0], each(jax.tree.map(lambda x: x[..., None], own)))


def tile_width(count: int, rows: int) -> int:
    """Whole vectors, unless so few chains would leave most of one idle."""
    most = WIDTH * max(min(_TILE_WORDS // rows, _WIDEST_TILE) // WIDTH, 2)
    return -(-count // (-(-count // most) * WIDTH)) * WIDTH if count > WIDTH // 4 else 1


def _under_vmap(for_one: Callable[..., T], for_all: Callable[..., T]) -> Callable[..., T]:
    """`for_all` takes what a rule of `custom_vmap` does, and gives results with chains last."""
    function = jax.custom_batching.custom_vmap(for_one)

    @function.def_vmap
    def _(*arguments: Any) -> tuple[T, Any]:
        found = for_all(*arguments)
        first = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found)
        return first, jax.tree.map(lambda _: True, found)

    return function


def _last(array: Array, is_batched: bool) -> Array:
    return jnp.moveaxis(array, 0, -1) if is_batched else array[..., None]


def _each_last(size: int, tree: T, are_batched: Any) -> T:
    moved = jax.tree.map(_last, tree, are_batched)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*leaf.shape[:-1], size)), moved)
