"""An ensemble in flight: blocks of chains, each advanced by a host thread.

Chains never talk to each other, so blocks need no common program, and threads keep every core and
device busy where one compiled loop would use a single core.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._xla import compiled
from jaxmc._xla.settings import for_any_thread
from jaxmc.engine import chunk
from jaxmc.engine.devices import DeviceGroup
from jaxmc.engine.plan import Plan
from jaxmc.engine.programs import Programs
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import named_leaves
from jaxmc.rng import Generator

T = TypeVar("T")
Sink = Callable[[slice, dict[str, np.ndarray]], None]
"""Takes some chains' records as `(chains, steps, ...)`, and copies what it keeps."""


class _Chunk(NamedTuple):
    """One block's records, which may still be in the making."""

    parts: list[chunk.Record]
    records: int
    sinks: list[Sink]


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
        self._programs: dict[DeviceGroup, Programs] = {}
        self._spare_rows: dict[DeviceGroup, list[chunk.Record]] = {x: [] for x in plan.groups}
        self._unread: dict[int, _Chunk] = {}
        self._pool = ThreadPoolExecutor(plan.workers)  # whose threads end when it is dropped

    def begin(self, starts: Starts, rngs: Generator, *, runs_once: bool = False) -> None:
        plan = self._plan
        is_brief = runs_once and plan.groups[0].devices[0].platform == "cpu"
        is_brief |= plan.is_small and not plan.rounds_floats
        begin = compiled(chunk.begin, runs_once=is_brief)
        everyone = rngs, np.arange(self._indices.max() + 1, dtype="i4")

        def one(block: int) -> chunk.Chain:
            group = self._group(block)
            own, indices = group.put(self._share(block, everyone))
            with group.tracing():
                return begin(self._kernel, starts, own, indices, self._plan.batch)

        # One at a time: a hot gauge field takes a batch of QR factorisations, which waits for
        # XLA's CPU threads from one of them, so that several at once can deadlock.
        self._blocks = [jax.block_until_ready(one(block)) for block in range(self._plan.blocks)]

    def restore(self, chains: chunk.Chain) -> None:
        def one(block: int) -> chunk.Chain:
            return self._group(block).put(self._share(block, chains), is_state=True)

        self._blocks = self._each(one)

    def advance(self, records: int, stride: int, *sinks: Sink | None) -> None:
        """On accelerators, the sinks get a chunk while the next one runs, or from `settle`."""

        def one(block: int) -> None:
            earlier = self._unread.pop(block, None)
            self._blocks[block], parts = self._advanced(block, self._blocks[block], records, stride)
            self._unread[block] = _Chunk(parts, records, list(filter(None, sinks)))
            if self._group(block).is_cpu:
                earlier = self._unread.pop(block)
            elif any(sinks):
                jax.copy_to_host_async(parts)
            if earlier:
                self._read(block, earlier)
            if self._group(block).is_cpu:
                self._spare_rows[self._group(block)] += parts

        self._each(one)

    def settle(self) -> None:
        """Wait until the sinks have all records."""
        if self._unread:
            self._each(lambda block: self._read(block, self._unread.pop(block)))

    def preview(self) -> dict[str, np.ndarray]:
        """The next state and record of every chain, without taking the step."""

        def ahead(block: int) -> PyTree:
            chains = self._blocks[block]
            if not self._group(block).is_cpu:  # whose programs use up their arguments
                chains = jax.tree.map(jnp.copy, chains)
            later, parts = self._advanced(block, chains, 1, 1)
            record = {name: x[:, 0].copy() for name, x in self._by_chain(block, parts).items()}
            return self._group(block).get(later.state), record

        state, record = self._gathered(ahead)
        return named_leaves(state, "state") | {f"record.{name}": x for name, x in record.items()}

    def gather(self, part: Callable[..., PyTree] = lambda chains: chains, *copies: list) -> PyTree:
        """A part of each of this process's chains, on the host, along the first axis."""
        return self._gathered(lambda k: part(self._blocks[k], *(own[k] for own in copies)))

    def copies(self, part: Callable[[chunk.Chain], PyTree]) -> list[PyTree]:
        """Of each block as it is now, on its devices, for a later `gather`."""
        return self._each(lambda block: jax.tree.map(jnp.copy, part(self._blocks[block])))

    def traps(self) -> dict[str, np.ndarray]:
        return self.look(chunk.find_traps)

    def look(self, function: Callable[[Kernel, PyTree, int], PyTree]) -> PyTree:
        """`function(kernel, states, batch)` of all chains, for the few times that a run asks."""
        look = compiled(function, runs_once=self._plan.is_small)
        return self.gather(lambda chains: look(self._kernel, chains.state, self._plan.batch))

    def _gathered(self, work: Callable[[int], PyTree]) -> PyTree:
        parts = self._group(0).get(self._each(work))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(self._indices)], *parts)

    def _advanced(
        self, block: int, chains: chunk.Chain, records: int, stride: int
    ) -> tuple[chunk.Chain, list[chunk.Record]]:
        plan, group = self._plan, self._group(block)
        if group.is_cpu:
            thin: Any = None if self._thin == 1 else np.int32(stride)
            advance = chunk.compiled_advance(group.devices[0].platform, plan.fills_cores)
            counts = np.int32(records), thin, plan.chains_last
            stretch = chunk.Stretch(self._kernel, self._observe, chains, *counts)
            chains, rows = advance(stretch, self._rows_to_fill(group))
            return chains, [rows]
        if group not in self._programs:
            self._programs[group] = Programs(self._kernel, self._observe, group, chains)
        length, parts = plan.fixed_records(stride), []
        for count in [length] * (records // length) + [1] * (records % length):
            chains, rows = self._programs[group].advance(chains, count, stride)
            parts.append(rows)
        return chains, parts

    def _rows_to_fill(self, group: DeviceGroup) -> chunk.Record:
        try:
            return self._spare_rows[group].pop()
        except IndexError:
            plan = self._plan
            return group.put(chunk.blank_rows(plan.record, plan.capacity, plan.block_size))

    def _by_chain(self, block: int, parts: list[chunk.Record]) -> dict[str, np.ndarray]:
        """As `(chains, steps, ...)`."""
        found = {name: _joined([np.asarray(part[name]) for part in parts]) for name in parts[0]}
        if not self._group(block).is_cpu:
            return found
        return {name: x.swapaxes(0, 1)[: self._plan.block_size] for name, x in found.items()}

    def _read(self, block: int, done: _Chunk) -> None:
        if not done.sinks:
            jax.block_until_ready(done.parts[-1])
            return
        begin = block * self._plan.block_size
        count = min(self._plan.block_size, len(self._indices) - begin)
        found = {k: x[:count, : done.records] for k, x in self._by_chain(block, done.parts).items()}
        for sink in done.sinks:
            sink(slice(begin, begin + count), found)

    def _group(self, block: int) -> DeviceGroup:
        return self._plan.groups[block % len(self._plan.groups)]

    def _share(self, block: int, everyone: PyTree) -> PyTree:
        """A block's rows. The last chain repeats, so that all compile as one."""
        plan = self._plan
        rows = self._indices.take(np.arange(plan.block_size) + block * plan.block_size, mode="clip")
        return jax.tree.map(lambda leaf: leaf[rows], everyone)

    def _each(self, work: Callable[[int], T]) -> list[T]:
        plan, found = self._plan, {}

        def in_turn(blocks: Sequence[int]) -> None:
            with self._group(blocks[0]).tracing():
                found.update({block: work(block) for block in blocks})

        # Only a lone CPU device can work on several blocks at once.
        is_free = plan.groups[0].is_cpu and not plan.groups[0].cut
        count = plan.blocks if is_free else min(plan.blocks, len(plan.groups))
        queues = [range(first, plan.blocks, count) for first in range(count)]
        if plan.workers == 1:
            list(map(in_turn, queues))
        else:
            anywhere = for_any_thread(in_turn)
            started = [self._pool.submit(anywhere, queue) for queue in queues]
            try:
                for one in started:
                    one.result()
            finally:  # after a fault or Ctrl-C too, no block may still be changing
                wait([one for one in started if not one.cancel()])
        return [found[block] for block in range(plan.blocks)]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, 1)
