"""Timing contenders in turns, so that a noisy machine treats them alike."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Contender(NamedTuple):
    call: Callable[[], Any]
    """Does the work, and may return a number that shows it was the right work."""
    work: float


def race(
    title: str, unit: str, contenders: Mapping[str, Contender], *, per: float = 1, rounds: int = 4
) -> dict[str, float]:
    """Print each one's best rate, as work in `per` seconds, and the first one's lead."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    results = {}
    for _ in range(rounds + 1):
        for name, contender in contenders.items():
            began = time.perf_counter()
            results[name] = jax.block_until_ready(contender.call())
            seconds[name].append(time.perf_counter() - began)
    rates = {name: c.work * per / min(seconds[name][1:]) for name, c in contenders.items()}
    ours = next(iter(rates.values()))
    print(f"\n{title}\n  {'':40}{unit:>16}{'our lead':>10}{'compile, s':>12}{'result':>12}")
    for name, rate in rates.items():
        startup = max(0, seconds[name][0] - min(seconds[name][1:]))
        result = "" if results[name] is None else f"{float(results[name]):.5g}"
        print(f"  {name:40}{rate:16.4g}{ours / rate:9.1f}x{startup:12.1f}{result:>12}", flush=True)
    return rates


def on_every_core(work: Callable[[int], Any]) -> list[Any]:
    """`work(core)` in a thread for each core."""
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(lambda core: jax.block_until_ready(work(core)), range(CORES)))
