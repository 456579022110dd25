"""How a run is cut into blocks of chains and chunks of steps, and whether it fits in memory."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxmc._checks import one_of, whole_number
from jaxmc._memory import require_memory, tree_bytes
from jaxmc.ensemble.chunk import Observer, begin_chain, measure
from jaxmc.ensemble.job import Job
from jaxmc.ensemble.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.rng import Generator

Devices = int | Sequence[Any] | jax.sharding.Mesh | None

_CPU_BLOCK_BYTES = 2**17  # a block's state and temporaries stay in one core's cache
_CHUNK_BYTES = 2**22
_UNPACKED_BYTES = 2**24


class Plan(NamedTuple):
    devices: list[Any]
    """Block `i` runs on device `i % len(devices)`."""
    workers: int
    blocks: int
    block_size: int
    capacity: int
    """The most records in one chunk."""
    batch: int
    """How many chains may hold a whole position at once."""
    record: dict[str, jax.ShapeDtypeStruct]


def make_plan(kernel: Kernel, job: Job, devices: Devices) -> Plan:
    """For this process's share of the chains. `kernel` is the job's, over all its betas."""
    chosen, settings, observe = choose_devices(devices), job.settings, job.observe
    chains = -(-settings.chains // jax.process_count())
    chain, position, record = eqx.filter_eval_shape(
        _one_chain, kernel, observe, job.starts, job.rng
    )
    if settings.until_error:
        one_of("observable", settings.until_error[0], [*record, *kernel.derived()])
    state_bytes, position_bytes, record_bytes = map(tree_bytes, (chain, position, record))

    on_cpu = chosen[0].platform == "cpu"
    workers = min(chains, max(len(chosen), _cores() if on_cpu else 1))
    rounds = -(-chains * tree_bytes(chain.state) // (workers * _CPU_BLOCK_BYTES)) if on_cpu else 1
    block_size = -(-chains // (workers * max(rounds, 1)))

    require_memory(
        trace_bytes(settings.chains * record_bytes, settings.steps, settings.bins),
        f"the trace of {settings.chains:,} chains and {settings.steps:,} steps",
        "use bins, thin, or fewer chains",
    )
    unpacked = position_bytes * workers * (block_size if observe else 1)
    stats = None if on_cpu else chosen[0].memory_stats()
    require_memory(
        3 * chains * state_bytes + 12 * unpacked,
        f"the states of {chains:,} chains",
        "use fewer chains, or a smaller system",
        stats["bytes_limit"] * len(chosen) if stats and "bytes_limit" in stats else None,
    )
    chunk_bytes = _CHUNK_BYTES if on_cpu else 16 * _CHUNK_BYTES
    return Plan(
        devices=chosen,
        workers=workers,
        blocks=-(-chains // block_size),
        block_size=block_size,
        capacity=int(np.clip(chunk_bytes // max(1, block_size * record_bytes), 1, 4096)),
        batch=block_size if block_size * position_bytes <= _UNPACKED_BYTES else 1,
        record=record,
    )


def trace_bytes(row_bytes: int, steps: int, bins: int | None) -> int:
    """With the copies that saving and analysis make."""
    return 4 * row_bytes * (steps if bins is None else 16 * bins)


@eqx.filter_jit  # never compiled, but its trace is cached
def _one_chain(kernel: Kernel, observe: Observer | None, starts: Starts, rng: Generator) -> Any:
    chain = begin_chain(kernel, starts, rng, jnp.int32(0))
    return chain, kernel.position(chain.state), measure(kernel, observe, chain.state)


def choose_devices(devices: Devices) -> list[Any]:
    local = jax.local_devices()
    if devices is None:
        default: Any = jax.config.jax_default_device  # type: ignore[attr-defined]
        if isinstance(default, str):
            return jax.local_devices(backend=default)
        return [default] if default else local
    if isinstance(devices, jax.sharding.Mesh):
        devices = devices.local_devices
    if isinstance(devices, Sequence):
        if not devices or any(device not in local for device in devices):
            raise ValueError(f"devices must be a count, or some of jax.local_devices(): {local}")
        return list(devices)
    if whole_number("devices", devices, least=1) > len(local):
        raise ValueError(f"devices is {devices}, but JAX has only {len(local)} here: {local}")
    return local[:devices]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
