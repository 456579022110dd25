"""How data enter the estimators: their shape, their precision and their scale."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding

from jaxmc._checks import array_module, is_traced
from jaxmc._xla import default_platform
from jaxmc._xla.settings import at_full_precision

Series = Any
"""`(steps,)`, `(chains, steps, ...)`, or a list of chains that may differ in length."""

Blocks = tuple[Array, ...]
"""A series as arrays `(chains, steps, ...)`: one, or a new one wherever the length changes."""

BATCH_SAMPLES = 2**17
"""As many as fit a core's cache."""

_FEW_SAMPLES = 2**23

P = ParamSpec("P")
T = TypeVar("T")


def keeps_digits(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in float64 if it is given NumPy data that float32 would round.

    The switch is local to the call, and results come back as NumPy arrays, so callers who leave
    x64 off lose nothing and never meet a float64 device array. A TPU leaves float64 to the CPU.
    """

    @functools.wraps(function)
    @at_full_precision
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        given, on_tpu = (args, kwargs), default_platform() == "tpu"
        is_special = on_tpu if jax.config.read("jax_enable_x64") else _is_wide(given)
        if not is_special or is_tracing(given):
            return function(*args, **kwargs)
        with (
            jax.enable_x64(True),
            jax.default_device("cpu") if on_tpu else contextlib.nullcontext(),
        ):
            args, kwargs = jax.tree.map(_to_cpu, given) if on_tpu else given
            return jax.tree.map(_to_host, function(*args, **kwargs))

    return wrapper


def _to_cpu(leaf: Any) -> Any:
    return (
        jax.device_put(leaf, jax.local_devices(backend="cpu")[0])
        if isinstance(leaf, Array)
        else leaf
    )


def _is_wide(value: Any) -> bool:
    if isinstance(value, Array | str):
        return False
    if hasattr(value, "__array__"):
        dtype = np.asarray(value).dtype
        return dtype.itemsize in (8, 16) or (dtype.kind in "iu" and dtype.itemsize == 4)
    if _is_list_of_numbers(value):
        return True
    parts = jax.tree.leaves(value, is_leaf=lambda part: part is not value)
    return any(_is_wide(part) for part in parts if part is not value)


def is_tracing(given: Any) -> bool:
    return is_traced(given) or is_traced(jax.device_put(0))


def is_here(arrays: Any) -> bool:
    """Whether NumPy can read them."""
    leaves = jax.tree.leaves(arrays)
    return not is_tracing(leaves) and all(getattr(x, "is_fully_addressable", True) for x in leaves)


def is_small(arrays: Any) -> bool:
    """Whether NumPy would be done with each of them long before a program has compiled."""
    return is_here(arrays) and all(leaf.size <= _FEW_SAMPLES for leaf in jax.tree.leaves(arrays))


def _to_host(leaf: Any) -> Any:
    if not isinstance(leaf, Array | np.ndarray):
        return leaf
    if is_traced(leaf):  # a user's function closed over a value that is being differentiated
        return leaf.astype(jnp.float32) if leaf.dtype == jnp.float64 else leaf
    return np.asarray(leaf)[()]


def as_floats(values: Any, name: str) -> Array:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: remove or fill them first")
    is_jax = isinstance(values, Array) or is_traced(values)
    array = jnp.asarray(values) if is_jax else np.asarray(values)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if is_jax:
        return _freely_sharded(jnp.asarray(array, float))
    return jax.device_put(array.astype(jax.dtypes.canonicalize_dtype(float), copy=False))


def _freely_sharded(array: Array) -> Array:
    """On the same devices, but with the compiler free to move data, as sums over chains need."""
    sharding = None if is_traced(array) else array.sharding
    if not isinstance(sharding, NamedSharding) or not sharding.mesh.explicit_axes:
        return array
    mesh = Mesh(np.asarray(sharding.mesh.devices), sharding.mesh.axis_names)
    return jax.device_put(array, NamedSharding(mesh, sharding.spec))


def as_blocks(series: Series, name: str = "series") -> Blocks:
    is_list = isinstance(series, Sequence) and len(series) > 0 and np.ndim(series[0]) > 0
    if is_list and len({len(chain) for chain in series}) > 1:
        if len({np.shape(chain)[1:] for chain in series}) > 1:
            raise ValueError(f"the chains of {name} may differ in length, but in nothing else")
        # Each block is compiled for, so chains of one length share one.
        blocks = tuple(_stacked(list(alike), name) for _, alike in itertools.groupby(series, len))
    else:
        array = as_floats(series, name)
        if array.ndim == 0:
            raise ValueError(f"{name} must have the shape (steps,) or (chains, steps, ...), not ()")
        blocks = (array[None] if array.ndim == 1 else array,)
    if any(block.size == 0 for block in blocks):
        raise ValueError(f"{name} is empty: every chain needs at least one step")
    return blocks


def _stacked(chains: list[Any], name: str) -> Array:
    if any(isinstance(chain, Array) for chain in chains):
        return jnp.stack([as_floats(chain, name) for chain in chains])
    return as_floats(np.ma.stack(chains), name)  # which compiles nothing


def complex_parts(series: Series) -> tuple[Series, Series] | None:
    """The real and the imaginary part, or None if the series is real."""
    leaves = jax.tree.leaves(series, is_leaf=_is_list_of_numbers)
    if not any(map(np.iscomplexobj, leaves)):
        return None
    real, imaginary = (
        jax.tree.map(part, series, is_leaf=_is_list_of_numbers) for part in (np.real, np.imag)
    )
    return real, imaginary


def _is_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], int | float | complex)


def as_chains(series: Series, name: str = "series") -> Array:
    """A series as one array `(chains, steps, ...)`."""
    blocks = as_blocks(series, name)
    if len(blocks) > 1:
        raise ValueError(f"the chains of {name} must have one length here; estimate takes any")
    return blocks[0]


def count(blocks: Blocks) -> int:
    return sum(block.shape[0] * block.shape[1] for block in blocks)


class Standardised(NamedTuple):
    """`blocks = mean + scale * deviations`, with float32 deviations of at most about 1."""

    blocks: Blocks
    centre: Array
    rest: Array
    """What `centre` lacks of the mean, in units of `scale`."""
    scale: Array
    constant: Array
    finite: Array

    @property
    def mean(self) -> Array:
        return self.centre + self.scale * self.rest

    @property
    def deviations(self) -> Blocks:
        return tuple(map(self.deviations_of, self.blocks))

    def deviations_of(self, samples: Array) -> Array:
        """For some of the chains, which spares a copy of them all."""
        xp = array_module(samples)
        centre, scale, rest = (
            xp.broadcast_to(x, samples.shape) for x in (self.centre, self.scale, self.rest)
        )
        return ((samples - centre) / scale - rest).astype(jnp.float32)


def standardise(blocks: Blocks) -> Standardised:
    """Centre and scale each column, so that no square or long sum overflows or loses digits."""
    xp = array_module(*blocks)
    low = functools.reduce(xp.minimum, (block.min((0, 1)) for block in blocks))
    high = functools.reduce(xp.maximum, (block.max((0, 1)) for block in blocks))
    constant = low == high
    scale = frozen(xp.where(constant, 1, high / 2 - low / 2))
    n = float(count(blocks))

    def average(centre: Array) -> Array:
        def total(chains: Array) -> Array:
            return ((chains - centre[None, None]) / scale[None, None]).sum(1)

        return over_chains(total, blocks).sum(0) / n

    # The second pass recovers what rounding took from the first.
    middle = frozen(low / 2 + high / 2)
    rough = frozen(middle + scale * average(middle))
    rest = average(rough)
    finite = xp.isfinite(low) & xp.isfinite(high) & xp.isfinite(rest)
    return Standardised(blocks, rough, rest, scale, constant & finite, finite)


def frozen(tree: T) -> T:
    """Without a gradient. NumPy arrays have none, and stay where they are."""
    return tree if array_module(*jax.tree.leaves(tree)) is np else jax.lax.stop_gradient(tree)


def batches_of(blocks: Blocks) -> Iterator[Array]:
    """A few chains at a time."""
    for block in blocks:
        size = _fitting(block)
        yield from (block[first : first + size] for first in range(0, len(block), size))


def _fitting(block: Array) -> int:
    return min(max(1, BATCH_SAMPLES // math.prod(block.shape[1:])), len(block))


def over_chains(function: Callable[[Array], T], blocks: Blocks) -> T:
    """Apply a function to the chains, so few at a time that its temporaries stay in the cache."""
    if array_module(*blocks) is np:
        each = map(function, batches_of(blocks))
        return jax.tree.map(lambda *fields: np.concatenate(fields), *each)

    def in_batches(block: Array) -> T:
        # A batch that divides the chains spares compiling a second program for the remainder.
        batch = max(n for n in range(1, _fitting(block) + 1) if len(block) % n == 0)
        found = jax.lax.map(function, block.reshape(-1, batch, *block.shape[1:]))
        return jax.tree.map(lambda field: jax.lax.collapse(field, 0, 2), found)

    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *map(in_batches, blocks))


def over_columns(function: Callable[[Blocks], T], blocks: Blocks) -> T:
    """Apply a function of `(chains, steps)` blocks to each column; columns lead in the result."""
    columns = blocks[0].shape[2:]
    if not columns:
        return function(blocks)
    flat = tuple(jnp.moveaxis(block.reshape(*block.shape[:2], -1), 2, 0) for block in blocks)
    # Long columns go one at a time, which bounds the memory of their transforms.
    batch = min(len(flat[0]), 2**20 // count(blocks))
    result = jax.vmap(function)(flat) if batch == len(flat[0]) else jax.lax.map(function, flat)
    return jax.tree.map(lambda leaf: leaf.reshape(columns + leaf.shape[1:]), result)
