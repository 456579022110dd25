"""An ensemble in flight: blocks of chains, each advanced by a host thread.

Chains never talk to each other, so blocks need no sharded program, and threads keep every core and
device busy where one compiled loop would use a single core.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmc.ensemble import chunk
from jaxmc.ensemble.plan import Plan
from jaxmc.ensemble.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator

T = TypeVar("T")
Sink = Callable[[slice, dict[str, np.ndarray]], None]
"""Takes some chains' records as `(chains, steps, ...)`."""


class Blocks:
    """`indices` are the places of this process's chains in the whole ensemble."""

    def __init__(
        self,
        kernel: Kernel,
        observe: chunk.Observer | None,
        plan: Plan,
        indices: np.ndarray,
        thin: int,
    ) -> None:
        self._kernel, self._observe, self._plan = kernel, observe, plan
        self._indices, self._thin = indices.astype(np.int32), thin
        self._blocks: list[chunk.Chain] = []
        # JAX's context managers are local to a thread, so workers must be told of this one.
        self._x64 = bool(jax.config.read("jax_enable_x64"))

    def begin(self, starts: Starts, rngs: Generator, *, are_few: bool = False) -> None:
        on_cpu = self._plan.devices[0].platform == "cpu"
        begin = chunk.begin_a_few if are_few and on_cpu else chunk.begin

        def one(block: int) -> chunk.Chain:
            own, indices = self._share(
                block, (rngs, np.arange(self._indices.max() + 1, dtype="i4"))
            )
            return begin(self._kernel, starts, own, indices, self._plan.batch)

        # One at a time: a hot gauge field takes a batch of QR factorisations, which waits for
        # XLA's CPU threads from one of them, so that several at once can deadlock.
        self._blocks = [jax.block_until_ready(one(block)) for block in range(self._plan.blocks)]

    def restore(self, chains: chunk.Chain) -> None:
        self._blocks = self._each(lambda block: self._share(block, chains))

    @property
    def batch(self) -> int:
        return self._plan.batch

    def advance(self, records: int, stride: int, *sinks: Sink | None) -> None:
        def one(block: int) -> chunk.Chain:
            chains, rows = self._advanced(self._blocks[block], records, stride)
            if any(sinks):
                begin = block * self._plan.block_size
                count = min(self._plan.block_size, len(self._indices) - begin)
                found = {k: np.asarray(v)[:count, :records] for k, v in rows.items()}
                for sink in filter(None, sinks):
                    sink(slice(begin, begin + count), found)
            return chains

        self._blocks = self._each(one)

    def preview(self) -> list[np.ndarray]:
        """The next state and record of every chain, without taking the step."""

        def ahead(chains: chunk.Chain) -> PyTree:
            later, rows = self._advanced(chains, 1, 1)
            return later.state, [np.asarray(row)[:, 0] for row in rows.values()]

        return jax.tree.leaves(self.gather(ahead))

    def gather(self, part: Callable[[chunk.Chain], PyTree] = lambda chains: chains) -> PyTree:
        """A part of each of this process's chains, on the host, along the first axis."""
        parts = jax.device_get(self._each(lambda block: part(self._blocks[block])))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(self._indices)], *parts)

    def traps(self) -> dict[str, np.ndarray]:
        return self.gather(lambda c: chunk.find_traps(self._kernel, c.state, self._plan.batch))

    def _advanced(
        self, chains: chunk.Chain, records: int, stride: int
    ) -> tuple[chunk.Chain, chunk.Record]:
        counts: tuple[Any, Any] = np.int32(records), None if self._thin == 1 else np.int32(stride)
        advance = chunk.compiled_advance(self._plan.devices[0].platform)
        return advance(self._kernel, self._observe, chains, *counts, self._plan.capacity)

    def _share(self, block: int, everyone: PyTree) -> PyTree:
        """A block's rows, on its device. The last chain repeats, so that all compile as one."""
        plan = self._plan
        rows = self._indices.take(np.arange(plan.block_size) + block * plan.block_size, mode="clip")
        own = jax.tree.map(lambda leaf: leaf[rows], everyone)
        return jax.device_put(own, plan.devices[block % len(plan.devices)])

    def _each(self, work: Callable[[int], T]) -> list[T]:
        def finished(block: int) -> T:
            with jax.enable_x64(self._x64):
                return jax.block_until_ready(work(block))

        if self._plan.workers == 1:
            return [finished(block) for block in range(self._plan.blocks)]
        with ThreadPoolExecutor(self._plan.workers) as pool:
            return list(pool.map(finished, range(self._plan.blocks)))
