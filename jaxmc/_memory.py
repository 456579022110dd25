"""Refuse work that cannot fit in memory before the operating system kills it."""

import functools
import math
from typing import Any

import jax

from jaxmc._checks import Notice, warn
from jaxmc._machine import host_bytes

_WORTH_A_NOTICE = 2**31


def tree_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def free_bytes(device: Any) -> float:
    """On an accelerator. A CPU device has no limit of its own."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


def require_memory(needed: float, what: str, advice: str, available: float | None = None) -> None:
    """By default of the host, where work that fits is announced if it takes gigabytes."""
    is_of_host, available = available is None, host_bytes() if available is None else available
    if is_of_host and math.isinf(available):
        _warn_once_of_no_limit()
    if needed > available:
        raise MemoryError(
            f"{what} would take about {needed / 2**30:,.1f} GiB of memory, "
            f"and there are {available / 2**30:,.1f} GiB: {advice}"
        )
    if is_of_host and needed > _WORTH_A_NOTICE:
        warn(f"{what} will take up to about {needed / 2**30:,.1f} GiB of memory", Notice)


@functools.cache
def _warn_once_of_no_limit() -> None:
    warn("the size of the memory is unknown, so work that is too large is not refused", Notice)
