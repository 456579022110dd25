"""How a run is cut into blocks of chains and chunks of steps, and whether it fits in memory."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._machine import cores
from jaxmc._memory import free_bytes, require_memory, tree_bytes
from jaxmc._xla import lanes
from jaxmc.engine import hosts
from jaxmc.engine.chunk import Chain, Observer, begin_chain, measure
from jaxmc.engine.devices import DeviceGroup
from jaxmc.engine.job import Job
from jaxmc.engine.programs import Programs, block_on, bytes_on_a_device
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel, Mixture
from jaxmc.mcmc.capabilities import (
    HasParts,
    HasPopulation,
    HasTemporaries,
    IsSchedule,
    has_own_step,
    innermost,
)
from jaxmc.mcmc.description import describe
from jaxmc.rng import Generator

_CPU_BLOCK_BYTES = 2**17  # a block's state and temporaries stay in one core's cache
_CACHE_EXCESS = 4
_MOST_LANES = 4096  # so that each of a step's many short loops is worth its call
_BEST_SHARING = 128  # chains for each lookup of a neighbour
_CHUNK_BYTES = 2**22
_UNPACKED_BYTES = 2**24
_SMALL_BYTES = 2**23
_MOST_VALUES = 2**30  # clusters number the sites of a whole block in int32
_FEWEST_FIXED, _MOST_FIXED, _FIXED_VALUES = 4, 64, 2**30
_USABLE = 0.9  # of a device's memory, which is never free in one piece
_SMALLER = "use fewer chains, more devices, or a smaller system"


class Plan(NamedTuple):
    groups: list[DeviceGroup]
    """Block `i` runs on group `i % len(groups)`."""
    workers: int
    blocks: int
    block_size: int
    capacity: int
    """The most records in one chunk."""
    batch: int
    """How many chains may hold a whole position at once."""
    record: dict[str, jax.ShapeDtypeStruct]
    chains_last: bool = False
    """On a CPU, whether a vector register holds a word of many chains, not many words of one."""
    is_small: bool = False
    """On a CPU, whether a program that sees each chain once is done sooner if not optimised."""
    fills_cores: bool = False
    """On a CPU, whether each core has a block to itself."""
    rounds_floats: bool = True
    """On a CPU, whether states hold floats, whose last digits depend on how they are compiled."""
    fixed_steps: int = 0
    """On an accelerator, the steps in one call of a program."""
    device_bytes: int = 0
    """On an accelerator, the most that the run holds there."""
    program: jax.stages.Compiled | None = None
    """On an accelerator, the one that samples."""

    @property
    def span(self) -> int:
        return self.groups[0].span

    def in_common(self) -> "Plan":
        """With the lengths of chunk that suit all processes, whose machines may differ."""
        capacity, fixed_steps = hosts.least(self.capacity, self.fixed_steps)
        return self._replace(capacity=capacity, fixed_steps=fixed_steps)

    def fixed_records(self, stride: int) -> int:
        """The records that one call gives. A chunk that the clock ends has a multiple of them."""
        return int(np.clip(self.fixed_steps // stride, 1, self.capacity))


class _Shapes(NamedTuple):
    chain: Chain
    position: Any
    record: dict[str, Any]


def shapes_of(job: Job, group: DeviceGroup) -> _Shapes:
    """Of one chain. It compiles nothing."""
    with group.tracing():
        return eqx.filter_eval_shape(_one_chain, *job.stepped(), job.starts, job.rng)


def make_plan(job: Job, groups: list[DeviceGroup], memory: float | None = None) -> Plan:
    """For this process's share of the chains.

    On accelerators it compiles. `memory` is that of each, if they cannot be asked.
    """
    if memory is None:  # the same for all processes, which may share a group
        (memory,) = hosts.least(int(min(2**62, *map(free_bytes, local_devices(groups)))))
    chains = hosts.share(job.settings.chains, groups[0].span)
    shapes = shapes_of(job, groups[0])
    if groups[0].is_cpu:
        return _for_cpus(job, groups, chains, shapes)
    return _for_accelerators(job, groups, chains, shapes, memory)


def local_devices(groups: list[DeviceGroup]) -> list[Any]:
    return [d for group in groups for d in group.devices if d.process_index == jax.process_index()]


def scout_count(chains: int) -> int:
    return min(chains, max(4, chains // 4), 32)


def _cut(groups: list[DeviceGroup], workers: int, chains: int, size: int, shapes: _Shapes) -> Plan:
    # An accelerator holds the records of all its blocks at once.
    chunk_bytes = _CHUNK_BYTES * (1 if groups[0].is_cpu else 16 * min(size * workers / chains, 1))
    return Plan(
        groups=groups,
        workers=workers,
        blocks=-(-chains // size),
        block_size=size,
        capacity=int(np.clip(chunk_bytes // max(1, size * tree_bytes(shapes.record)), 1, 4096)),
        batch=size if size * tree_bytes(shapes.position) <= _UNPACKED_BYTES else 1,
        record=shapes.record,
    )


def _for_cpus(job: Job, groups: list[DeviceGroup], chains: int, shapes: _Shapes) -> Plan:
    split, state = len(groups[0].devices), shapes.chain.state
    workers = min(chains, len(groups) if split > 1 else max(len(groups), cores()))
    rounds = -(-chains * _cached_bytes(job.kernel, state) // (workers * split * _CPU_BLOCK_BYTES))
    size = -(-chains // (workers * max(rounds, 1)))
    in_lanes = _size_in_lanes(job, size, -(-chains // workers)) if split == 1 else None
    size = in_lanes or size
    # The size of a block decides which loops are vectorised, and so how floats are rounded.
    rounds_floats = any(jnp.issubdtype(x.dtype, jnp.inexact) for x in jax.tree.leaves(state))
    if job.progress and job.progress.cpu_block_size and rounds_floats:
        size = job.progress.cpu_block_size
    at_once = workers * (size if job.observe else 1)
    require_memory(
        (3 * chains + 8 * at_once) * tree_bytes(shapes.chain)
        + 4 * at_once * tree_bytes(shapes.position),
        f"the states of {chains:,} chains",
        "use fewer chains, or a smaller system",
    )
    plan = _cut(groups, min(workers, -(-chains // size)), chains, size, shapes)
    is_small = split == 1 and chains * tree_bytes(shapes.position) <= _SMALL_BYTES
    plan = plan._replace(
        is_small=is_small,
        fills_cores=split == 1 and plan.workers >= cores(),
        rounds_floats=rounds_floats,
    )
    if not in_lanes:
        return plan
    # A short chunk of so many chains would give each row of the trace only a few cache lines.
    return plan._replace(chains_last=True, capacity=max(plan.capacity, min(4 * plan.capacity, 320)))


def _cached_bytes(kernel: Kernel, state: Any) -> int:
    """Few states in int32 count half, since their sweep has few temporaries."""
    words = (x.words_for_each_value() for x in innermost(kernel) if isinstance(x, HasTemporaries))
    weights = {"int32": 0.5, "int8": max(words, default=1)}
    return int(sum(tree_bytes(x) * weights.get(str(x.dtype), 1) for x in jax.tree.leaves(state)))


def _size_in_lanes(job: Job, in_cache: int, share: int) -> int | None:
    """Of a block with chains last, from a worker's `share` of them; None if they stay first."""
    update = job.kernel.scheduled() if isinstance(job.kernel, IsSchedule) else job.kernel
    # A population batches its own replicas, and jax 0.12 cannot lay that out under chains last.
    if _may_branch(update) or isinstance(update, HasPopulation):
        return None
    if describe(update).shares_lookups(share):
        blocks = -(-share // max(in_cache, _BEST_SHARING))
        size = -(-share // blocks)
    elif (
        _underfill_vectors(describe(update).packed_words(job.rng))
        and min(_CACHE_EXCESS * in_cache, share) >= lanes.WIDTH
    ):
        # With many betas and replicas, a block of two vectors is worth its misses of the cache.
        size = max(in_cache, min(2 * lanes.WIDTH, share))
    else:
        return None
    rounds = -(-size // _MOST_LANES)
    return -(-size // (rounds * lanes.WIDTH)) * lanes.WIDTH


def _may_branch(kernel: Kernel) -> bool:
    """A branch that chains take by themselves batches constants, which `custom_vmap` refuses."""
    if isinstance(kernel, Mixture) or has_own_step(kernel):
        return True
    return isinstance(kernel, HasParts) and any(map(_may_branch, kernel.inner_kernels()))


def _underfill_vectors(words: int | None) -> bool:
    """Whether much of a loop over them would be left over after the last full vector."""
    return words is not None and words < 2 * lanes.WIDTH and words != lanes.WIDTH


def _for_accelerators(
    job: Job, groups: list[DeviceGroup], chains: int, shapes: _Shapes, memory: float
) -> Plan:
    """The fewest blocks whose temporaries, by the compiler's own figure, fit beside all states."""
    values = max(1, sum(leaf.size for leaf in jax.tree.leaves(shapes.position)))
    share, usable, thin = -(-chains // len(groups)), _USABLE * memory, job.settings.thin
    scouts = scout_count(job.settings.chains) + describe(job.kernel).scouting().phase_count()
    scouts *= job.settings.check_start
    one_chain = bytes_on_a_device(block_on(groups[0], _stacked(shapes.chain, 1)))
    what = f"the states of {share:,} chains on one device"
    require_memory((share + scouts) * one_chain, what, _SMALLER, usable)
    most = max(1, _MOST_VALUES // values)
    while True:
        rounds = -(-share // most)
        size = -(-share // rounds)
        plan = _cut(groups, min(len(groups), chains), chains, size, shapes)
        steps = int(np.clip(_FIXED_VALUES // (size * values), _FEWEST_FIXED, _MOST_FIXED))
        plan = plan._replace(fixed_steps=steps)
        programs = Programs(*job.stepped(), groups[0], _stacked(shapes.chain, size))
        try:
            compiled = [programs.chunk(plan.fixed_records(thin), thin)]
            if job.progress is None:
                compiled.append(programs.start(job.starts, _stacked(job.rng, size), plan.batch))
            work = max(map(_work_bytes, compiled))
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):  # a TPU's compiler knows its memory
                raise
            work = int(2 * memory)
        # A checkpoint steps a copy of one block, and two chunks of records can be on their way.
        work += size * one_chain
        held = (rounds * size + scouts) * one_chain
        held += 2 * rounds * size * plan.capacity * tree_bytes(shapes.record)
        if held + work <= usable:
            return plan._replace(device_bytes=int(held + work), program=compiled[0])
        if size == 1 or held >= usable:
            require_memory(held + work / size, f"{what}, with the work on one,", _SMALLER, usable)
        most = max(1, min(size - 1, math.floor(size * (usable - held) / work)))


def _stacked(tree: Any, size: int) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((size, *leaf.shape), leaf.dtype), tree)


def _work_bytes(program: jax.stages.Compiled) -> int:
    """Beyond its arguments."""
    found: Any = program.memory_analysis()
    return found.temp_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes


def trace_bytes(row_bytes: int, steps: int, bins: int | None) -> int:
    """With the copies that saving and analysis make."""
    return 4 * row_bytes * (steps if bins is None else 16 * bins)


@eqx.filter_jit  # never compiled, but its trace is cached
def _one_chain(kernel: Kernel, observe: Observer | None, starts: Starts, rng: Generator) -> _Shapes:
    chain = begin_chain(kernel, starts, rng, jnp.int32(0))
    return _Shapes(chain, kernel.position(chain.state), measure(kernel, observe, chain.state))
