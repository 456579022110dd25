"""What keeps a GPU's programs to few launches, each of which reads memory once.

XLA's GPU compiler fuses by a model of cost. It gives a launch of its own to any value that several
threads would compute alike, and a copy to any array that is read after its successor is written.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import cpu, slabs

T = TypeVar("T")

_MOST_COMPONENTS, _MOST_TURNS = 4, 32
_LONGEST_ROW, _ROWS = 8192, 64  # XLA sums a longer row in two launches


def has_components(shape: Sequence[int]) -> bool:
    """Whether values of this shape are best kept as a separate array for each component."""
    return len(shape) == 2 and shape[0] <= _MOST_COMPONENTS


def stored(arrays: Sequence[Array]) -> Sequence[Array]:
    return arrays


def apart(function: Callable[[Array], Array], array: Array) -> Array:
    return function(array)


def stored_flags(flags: Sequence[Array]) -> Callable[[], Sequence[Array]]:
    """Eight to a byte. Each reader unpacks them, so that they stay so in memory."""
    packed = lax.optimization_barrier(_as_bytes(flags))
    return lambda: _from_bytes(packed, len(flags))


def _as_bytes(flags: Sequence[Array]) -> list[Array]:
    bits = [flag.astype(jnp.uint8) << k % 8 for k, flag in enumerate(flags)]
    return [functools.reduce(lax.add, bits[k : k + 8]) for k in range(0, len(bits), 8)]


def _from_bytes(packed: Sequence[Array], count: int) -> list[Array]:
    return [packed[k // 8] >> k % 8 & 1 for k in range(count)]


def repeated(function: Callable[[Array], Array], times: int, array: Array) -> Array:
    """A loop would copy the array, and count, after every pass."""
    for _ in range(times):
        array = lax.optimization_barrier(function(array))
    return array


def short_scan(body: Callable[[T, Any], T], carry: T, rows: Any) -> T:
    """Written out, since a loop takes launches to count, and to check its indices."""
    if (count := len(jax.tree.leaves(rows)[0])) > _MOST_TURNS:
        return cpu.short_scan(body, carry, rows)
    for turn in range(count):
        carry = body(carry, jax.tree.map(operator.itemgetter(turn), rows))
    return carry


def written(array: Array, parts: Sequence[Array], start: Any, axis: int) -> Array:
    """`vmap` would make it a scatter, which takes a launch to check its index."""

    @jax.custom_batching.custom_vmap
    def write(array: Array, part: Array, start: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(array, part, start, axis)

    @write.def_vmap
    def _(size: int, are_batched: Any, array: Array, part: Array, start: Array) -> Any:
        assert not are_batched[2], "all chains write in one place"
        whole, new = (
            x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            for x, is_batched in zip((array, part), are_batched, strict=False)
        )
        return written(whole, [new], start, axis + 1), True

    # Or each turn of a `short_scan` would fuse with those before it, and compile for minutes.
    return lax.optimization_barrier(write(array, jnp.concatenate(parts, axis), start))


def kept_in_loop(tree: T) -> T:
    return tree


def in_each_lane(tree: T, lanes: Array) -> T:
    """Or a generator's first rounds, which all lanes share, would take a launch for each word."""
    zero = _zero_from(lanes ^ jax.tree.leaves(tree)[0])
    return jax.tree.map(lambda word: word + zero, tree)


def _zero_from(words: Array) -> Array:
    """XLA takes it to depend on these uint32s. LLVM, which comes after fusion, knows better."""
    return words >> 31 >> 1


def rotations(values: Array, shifts: Sequence[int], ends: slabs.Ends | None) -> Iterator[Array]:
    """Sums of pads, since a concatenation would end a fusion."""
    size = values.shape[-1]

    def placed(part: Array, at: int) -> Array:
        edges = [(0, 0, 0)] * (part.ndim - 1) + [(at, size - at - part.shape[-1], 0)]
        return lax.pad(part, jnp.zeros((), part.dtype), edges)

    def rotated(shift: int, part: Array, before: Array, after: Array) -> Array:
        rest = (after, size - shift) if shift > 0 else (before, -shift - before.shape[-1])
        return placed(part, -shift) + placed(*rest) if shift else part

    arrays = values, *(ends or (values, values))
    for shift in shifts:
        one = functools.partial(rotated, shift)
        yield by_component(one, *arrays) if values.ndim == 2 else one(*arrays)


def by_component(function: Callable[..., Array], *vectors: Any) -> Array:
    """So one thread computes all of a site, and what the components share stays in registers."""
    count, *shape = jnp.shape(vectors[0])
    if count > _MOST_COMPONENTS:
        return function(*vectors)
    return jnp.stack([function(*(v[k] for v in vectors)).reshape(shape) for k in range(count)])


def flipped(words: Array, flips: Array) -> tuple[Array, Array]:
    """The counts seem to depend on the new words, so the launch that measures those sums them."""
    new, counts = lax.optimization_barrier(
        (words ^ flips, lax.population_count(flips).astype("u1"))
    )
    return new, counts.astype(jnp.uint32) + _zero_from(new)


def tallied(values: Array, counts: Sequence[Any]) -> tuple[Array, Sequence[Any]]:
    """One launch writes both. No later one recomputes them, so the values can stay in place."""
    is_mask = [isinstance(each, Array) and each.dtype == bool for each in counts]
    masks = [each for each, is_one in zip(counts, is_mask, strict=True) if is_one]
    is_apart = has_components(values.shape)
    parts, packed = lax.optimization_barrier(
        (list(values) if is_apart else [values], _as_bytes(masks))
    )
    flags = iter(_from_bytes(packed, len(masks)))
    counts = [next(flags) if is_one else each for each, is_one in zip(counts, is_mask, strict=True)]
    return jnp.stack(parts) if is_apart else parts[0], counts


def totals(colours: Sequence[Sequence[Any]]) -> Array:
    return cpu.totals_by(fused_sums, colours)


def site_total(terms: Sequence[Array]) -> Array:
    def total(parts: Sequence[Array]) -> Array:
        return functools.reduce(jnp.add, parts).sum(-1)

    if not has_components(terms[0].shape):
        return total(terms)
    return jnp.stack([total(parts) for parts in zip(*terms, strict=True)])


def site_count(flags: Array) -> Array:
    return flags.sum(dtype=jnp.int32)


def fused_sums(counts: Sequence[Array]) -> Sequence[Array]:
    size = len(counts[0])
    if not _LONGEST_ROW < size <= _ROWS * _LONGEST_ROW or size % _ROWS:
        return cpu.variadic_sums(counts)
    # Written out, the last sums fuse with their user.
    rows = cpu.variadic_sums([each.reshape(_ROWS, -1) for each in counts], 1)
    return [functools.reduce(lax.add, partial) for partial in rows]
