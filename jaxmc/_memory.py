"""Refuse work that cannot fit in memory before the operating system kills it."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

import jax

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def host_bytes() -> float:
    """The machine's memory, or its container's if that is less; infinite if unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def tree_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def require_memory(needed: float, what: str, advice: str, available: float | None = None) -> None:
    available = host_bytes() if available is None else available
    if needed > available:
        raise MemoryError(
            f"{what} would take about {needed / 2**30:,.1f} GiB of memory, "
            f"and there are {available / 2**30:,.1f} GiB: {advice}"
        )
