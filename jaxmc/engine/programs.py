"""An accelerator's programs for one size of block, compiled ahead, so that they can be measured."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._xla import compiler_options
from jaxmc.engine import chunk, fixed_chunk
from jaxmc.engine.chunk import Chain, Observer, Record
from jaxmc.engine.devices import DeviceGroup
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import without_keys
from jaxmc.rng import Generator


class Programs:
    """For blocks with the shapes of `block`, on one group."""

    def __init__(
        self, kernel: Kernel, observe: Observer | None, group: DeviceGroup, block: Chain
    ) -> None:
        self._kernel, self._observe, self._group = kernel, observe, group
        self._block = block_on(group, block)
        self._chunks: dict[tuple[int, int], jax.stages.Compiled] = {}

    def chunk(self, records: int, stride: int) -> jax.stages.Compiled:
        if (records, stride) not in self._chunks:
            given, after = (self._kernel, self._observe), (records, stride)
            program = compile_on(self._group, fixed_chunk.advance, given, self._block, after)
            self._chunks[records, stride] = program
        return self._chunks[records, stride]

    def advance(self, chains: Chain, records: int, stride: int) -> tuple[Chain, Record]:
        """Returns at once. `chains` are given up, and their memory holds the new ones."""
        return self.chunk(records, stride)(self._arrays, chains)

    def start(self, starts: Starts, rngs: Generator, batch: int) -> jax.stages.Compiled:
        """`chunk.begin`, for its memory."""
        indices = jax.ShapeDtypeStruct(self._block.counts[0].low.shape[:1], jnp.int32)
        own = shapes_on(self._group, (rngs, indices))
        return compile_on(self._group, _begin, (self._kernel, starts), own, (batch,), donate=False)

    @functools.cached_property
    def _arrays(self) -> list[jax.Array]:
        arrays = list(filter(eqx.is_array, jax.tree.leaves((self._kernel, self._observe))))
        return self._group.put(without_keys(arrays))


def _begin(kernel: Kernel, starts: Starts, own: tuple[Generator, jax.Array], batch: int) -> Chain:
    return chunk.begin(kernel, starts, *own, batch)


def block_on(group: DeviceGroup, block: Chain) -> Chain:
    return shapes_on(group, block, is_state=True)


def shapes_on(group: DeviceGroup, tree: PyTree, *, is_state: bool = False) -> PyTree:
    def one(leaf: Any) -> jax.ShapeDtypeStruct:
        where = group.sharding(leaf, is_state=is_state)
        is_weak = getattr(leaf, "weak_type", False)
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=where, weak_type=is_weak)

    return jax.tree.map(one, tree)


def compile_on(
    group: DeviceGroup,
    function: Callable,
    given: tuple,
    shapes: PyTree,
    after: tuple,
    donate: bool = True,
) -> jax.stages.Compiled:
    """`function(*given, shapes, *after)`, as a function of the arrays in `given`, and `shapes`."""
    leaves, structure = jax.tree.flatten(given)
    static = function, structure, tuple(None if eqx.is_array(x) else x for x in leaves), after
    arrays = shapes_on(group, list(filter(eqx.is_array, leaves)))
    with group.tracing():
        lowered = (_donating if donate else _keeping).lower(static, arrays, shapes)
        return lowered.compile(compiler_options(group.devices[0].platform))


def _program(static: tuple, arrays: list[jax.Array], operand: PyTree) -> Any:
    function, structure, others, after = static
    remaining = iter(arrays)
    given = structure.unflatten(next(remaining) if leaf is None else leaf for leaf in others)
    return function(*given, operand, *after)


_keeping = jax.jit(_program, static_argnums=0)
_donating = jax.jit(_program, static_argnums=0, donate_argnums=2)


def bytes_on_a_device(shapes: PyTree) -> int:
    return sum(
        int(np.prod(leaf.sharding.shard_shape(leaf.shape))) * leaf.dtype.itemsize
        for leaf in jax.tree.leaves(shapes)
    )
