"""Refuse work that cannot fit in memory before the operating system kills it."""

import math
from typing import Any

import jax

from jaxmc._machine import host_bytes


def tree_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def free_bytes(device: Any) -> float:
    """On an accelerator. A CPU device has no limit of its own."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)


def require_memory(needed: float, what: str, advice: str, available: float | None = None) -> None:
    available = host_bytes() if available is None else available
    if needed > available:
        raise MemoryError(
            f"{what} would take about {needed / 2**30:,.1f} GiB of memory, "
            f"and there are {available / 2**30:,.1f} GiB: {advice}"
        )
