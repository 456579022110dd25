"""What makes XLA's CPU loops fast."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import slabs
from jaxmc._xla.settings import made_once
from jaxmc._xla.slabs import Ends

T = TypeVar("T")

_MOST_ROWS = 16

Options = tuple[tuple[str, Any], ...]

WIDE_VECTORS: Options = (("xla_cpu_prefer_vector_width", 512),)
"""Left alone, XLA uses only half of an AVX-512 register."""

WHOLE_LOOPS: Options = (("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),)
"""Where each core has a program of its own, sharing out a loop only moves data between them."""

UNOPTIMISED: Options = (
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_parallel_codegen_split_count", 1),
    *[("xla_cpu_use_fusion_emitters", False)] * (jax.__version_info__ < (0, 11)),
)
"""For a program that runs once, on so little data that optimising would not pay."""


@made_once
def if_accepted(options: Options) -> dict[str, Any]:
    """As `compiler_options`; empty if XLA no longer knows one, which only costs speed."""
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except (RuntimeError, ValueError):
        return {}
    return dict(options)


@jax.jit
def stored(arrays: Sequence[Array]) -> Sequence[Array]:
    """Computed in one loop, and once only.

    XLA's CPU backend gives a fused loop one output, and would run a generator again for every plane
    and every consumer. A variadic reduction is the one loop that has several outputs, and is never
    repeated; here it adds a zero to each value.
    """
    slot = lax.broadcasted_iota(jnp.int32, (2, *arrays[0].shape), 0)
    padded = [jnp.where(slot == 0, array[None], 0) for array in arrays]
    if len(arrays) == 1:  # a second output, all zeros, keeps the reduction variadic
        return [lax.add(*variadic_sums([*padded, jnp.where(slot == 2, arrays[0][None], 0)]))]
    return variadic_sums(padded)


def apart(function: Callable[[Array], Array], array: Array) -> Array:
    """In a branch, which nothing is fused into. Unlike `stored`, that also vectorises for bytes."""
    blank = functools.partial(jnp.zeros_like, jax.eval_shape(function, array))
    return lax.cond(lax.optimization_barrier(True), lambda: function(array), blank)


def stored_flags(flags: Sequence[Array]) -> Callable[[], Sequence[Array]]:
    kept = stored(flags)
    return lambda: kept


def repeated(function: Callable[[Array], Array], times: int, array: Array) -> Array:
    """Or jax 0.12 fuses the passes, and repeats each one twice for the next. A loop would copy."""
    for _ in range(times):
        array = apart(function, array)
    return array


def short_scan(body: Callable[[T, Any], T], carry: T, rows: Any) -> T:
    return lax.scan(lambda carry, row: (body(carry, row), None), carry, rows)[0]


def written(array: Array, parts: Sequence[Array], start: Any, axis: int) -> Array:
    for k, part in enumerate(parts):
        array = lax.dynamic_update_slice_in_dim(array, part, start + k * part.shape[axis], axis)
    return array


def kept_in_loop(tree: T) -> T:
    """Left alone, XLA hoists every round key and threshold bit out of the loop over sweeps.

    It then splits the update, which has too many operands, into parts that repeat the generator.
    """
    return lax.optimization_barrier(tree)


def in_each_lane(tree: T, lanes: Array) -> T:
    return tree


def rotations(values: Array, shifts: Sequence[int], ends: Ends | None) -> Iterator[Array]:
    """Slices of one padded copy, which vectorise where a gather does not."""
    size, reach = values.shape[-1], max(map(abs, shifts))
    before, after = ends or (values[..., size - reach :], values[..., :reach])
    # Without the barrier, XLA makes a trimmed copy for each shift.
    padded = lax.optimization_barrier(jnp.concatenate([before, values, after], -1))
    return (padded[..., before.shape[-1] + shift :][..., :size] for shift in shifts)


def by_component(function: Callable[..., Array], *vectors: Any) -> Array:
    return function(*vectors)


def flipped(words: Array, flips: Array) -> tuple[Array, Array]:
    """The count must not use `flips`, or its loop would run the generator again."""
    new = words ^ flips
    return new, lax.population_count(words ^ new)


def tallied(values: Array, counts: Sequence[Any]) -> tuple[Array, Sequence[Any]]:
    return values, counts


def totals(colours: Sequence[Sequence[Any]]) -> Array:
    return totals_by(fused_sums, colours)


def totals_by(summing: Callable[[Any], Sequence[Array]], colours: Sequence[Sequence[Any]]) -> Array:
    """In one loop or launch, or in none for the counts that NumPy holds."""
    kinds = [
        functools.reduce(operator.add, (one.astype("i4") for one in kind))
        for kind in zip(*colours, strict=True)
    ]
    traced = [kind for kind in kinds if isinstance(kind, Array)]
    sums = iter(slabs.summed(summing, traced) if traced else ())
    return jnp.stack([next(sums) if isinstance(x, Array) else np.sum(x, dtype="i4") for x in kinds])


def site_total(terms: Sequence[Array]) -> Array:
    """Whole numbers in the loop that computes them. For floats, that would not vectorise."""
    rows, dtype = terms[0].shape[:-1], terms[0].dtype
    is_plain = len(rows) < 2 and math.prod(rows) <= _MOST_ROWS and slabs.count() == 1
    if not (is_plain and dtype == jnp.int32) or len({x.shape for x in terms}) > 1:
        return functools.reduce(jnp.add, (term.sum(-1) for term in terms))
    each = [functools.reduce(jnp.add, x) for x in zip(*map(jnp.atleast_2d, terms), strict=True)]
    if len(each) > 1:
        return jnp.stack(variadic_sums(each))
    zeros = lax.shift_right_logical(each[0], np.int32(31)) >> 1  # which keep it variadic
    return lax.add(*variadic_sums([each[0], zeros])).reshape(rows)


def site_count(flags: Array) -> Array:
    return fused_sums([flags.astype(jnp.int32)])[0]


def fused_sums(counts: Sequence[Array]) -> Sequence[Array]:
    """XLA would store counts, and sum them in two more passes, unless the reduction is variadic."""
    if counts[0].ndim > 1:  # a reduction would not vectorise over the chains in the other axes
        return [functools.reduce(lax.add, each) for each in counts]
    if len(counts) > 1:
        return variadic_sums(counts)
    return [lax.add(*variadic_sums([counts[0], counts[0] >> 31]))]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def variadic_sums(arrays: Sequence[Array], axis: int = 0) -> Sequence[Array]:
    """The sums of several arrays of one shape, in one loop."""
    zeros = [jnp.zeros((), array.dtype) for array in arrays]
    return lax.reduce(list(arrays), zeros, lambda a, b: list(map(lax.add, a, b)), (axis,))


@variadic_sums.defjvp
def _(axis: int, primals: Any, tangents: Any) -> Any:
    """JAX's own rule fails if some of the arrays are constant, or are whole numbers."""
    sums = variadic_sums(*primals, axis)
    return sums, type(sums)(  # type: ignore[call-arg]
        np.zeros(total.shape, one.dtype) if one.dtype == jax.dtypes.float0 else one.sum(axis)
        for total, one in zip(sums, tangents[0], strict=True)
    )
