"""Independent samples of `|m|` a second at the critical point, which is what a user pays for.

Each contender starts in equilibrium, and gets every core. A long series gives its autocorrelation
time, by jaxmc's `estimate`; peapods gives only its own time, of `m²`. Short bursts in turns then
give its pace.
"""

import functools
import math
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import mcising
import numba
import numpy as np
import peapods

import jaxmc
from benchmarks.ising import CRITICAL, Shape
from benchmarks.timing import CORES, Contender, race
from jaxmc.lattice.updates.auto import blended
from jaxmc.runs.stages.blend import choose_blend
from jaxmc.runs.stages.pilots import Pilots

SECONDS, BURST = 6, 0.3
OUR_BURST = 2.5  # a call of `sample` spends 0.1 s on its checks
RUN_STEPS = 10**6
BETA_XY = 1.1199


def _contender(
    advance: Callable[[int], Any], tau_of: Callable[[int], float], chains: int, burst: float = BURST
) -> Contender:
    """Both functions take a number of steps, of each of the chains."""
    steps, seconds = 4, 0.0
    advance(steps)
    while seconds < burst / 4:
        steps, began = 2 * steps, time.perf_counter()
        advance(steps)
        seconds = time.perf_counter() - began
    tau, steps = tau_of(max(int(SECONDS / seconds * steps), 1500)), int(burst / seconds * steps) + 1

    def call() -> float:
        advance(steps)
        return tau

    return Contender(call, chains * steps / (2 * tau))


def _tau(series: Any) -> float:
    return float(jaxmc.stats.estimate(series).tau_int)


def ours(model: jaxmc.lattice.Model) -> dict[str, Contender]:
    """With the blend that `--update auto` chooses. Its pilots are not timed."""
    rng = jaxmc.rng.Xoshiro(1)
    counts = choose_blend(model, rng, Pilots.on(None), RUN_STEPS)["counts"]
    kernel = blended(model, counts)
    chains = CORES * max(2, 2**16 // model.lattice.size)
    sample = functools.partial(
        jaxmc.sample, kernel, chains=chains, seed=rng, check_start=False, progress=False
    )
    warm = sample(steps=1, warmup=300, seed=jaxmc.rng.Xoshiro(2)).positions

    def series(steps: int) -> Any:
        return sample(steps=steps, warmup=0, init_each=warm).trace["abs_magnetization"]

    name = " + ".join(f"{count} {update}" for update, count in counts.items())
    return {name: _contender(series, lambda steps: _tau(series(steps)), chains, OUR_BURST)}


@functools.cache
def _mcising_chain(shape: Shape, algorithm: str) -> mcising.IsingSimulation:
    kind = {2: "square", 3: "cubic"}[len(shape)]
    chain = mcising.IsingSimulation(shape[0], 1.0, 0.0, 0.0, 0.0, os.getpid(), algorithm, kind)
    warm_until = time.perf_counter() + 3  # its start is hot, where Wolff clusters are tiny
    while time.perf_counter() < warm_until:
        chain.sweep(20, temperature=1 / CRITICAL[len(shape)])
    return chain


def _mcising_series(shape: Shape, algorithm: str, calls: int, steps: int) -> list[float]:
    chain, series = _mcising_chain(shape, algorithm), []
    for _ in range(calls):
        chain.sweep(steps, temperature=1 / CRITICAL[len(shape)])
        series.append(abs(chain.magnetization()))
    return series


def with_mcising(shape: Shape, algorithm: str, pool: ProcessPoolExecutor) -> Contender:
    """Its pace is without the measurements, which it would take from Python."""

    def series(calls: int, steps: int) -> list[list[float]]:
        job = functools.partial(_mcising_series, shape, algorithm, calls)
        return list(pool.map(job, [steps] * CORES))

    return _contender(functools.partial(series, 1), lambda calls: _tau(series(calls, 1)), CORES)


def with_peapods(shape: Shape, mode: str) -> Contender:
    temperatures = np.array([1 / CRITICAL[len(shape)]])
    peer = peapods.Ising(shape, couplings="ferro", temperatures=temperatures, n_disorder=CORES)
    options = {"cluster_update_interval": 1, "cluster_mode": mode, "warmup_ratio": 0.0}
    sample = functools.partial(peer.sample, sweep_mode="metropolis", **options)
    sample(300)

    def tau_of(steps: int) -> float:
        return float(np.mean(sample(steps, autocorrelation_max_lag=100)["mags2_tau"]))

    return _contender(sample, tau_of, CORES)


@numba.njit(parallel=True)
def _numba_xy(spins: np.ndarray, neighbours: np.ndarray, clusters: int) -> np.ndarray:
    """`|m|` after each cluster, kept up to date as spins are reflected."""
    chains, size, _ = spins.shape
    series = np.zeros((chains, clusters))
    for chain in numba.prange(chains):
        s, stack, seen = spins[chain], np.zeros(size, np.int32), np.full(size, -1, np.int32)
        mx, my = s[:, 0].sum(), s[:, 1].sum()
        for cluster in range(clusters):
            angle = 2 * math.pi * np.random.random()
            x, y, height = math.cos(angle), math.sin(angle), 1
            stack[0] = np.random.randint(size)
            seen[stack[0]] = cluster
            while height:
                height -= 1
                site = stack[height]
                twice = 2 * (s[site, 0] * x + s[site, 1] * y)
                s[site, 0], s[site, 1] = s[site, 0] - twice * x, s[site, 1] - twice * y
                mx, my = mx - twice * x, my - twice * y
                for other in neighbours[site]:
                    if seen[other] != cluster:
                        cost = BETA_XY * twice * (s[other, 0] * x + s[other, 1] * y)
                        if cost > 0 and np.random.random() > math.exp(-cost):
                            seen[other], stack[height] = cluster, other
                            height += 1
            series[chain, cluster] = math.hypot(mx, my) / size
    return series


def with_numba(lattice: jaxmc.lattice.Lattice) -> Contender:
    spins = np.tile([1.0, 0.0], (CORES, lattice.size, 1))
    series = functools.partial(_numba_xy, spins, np.ascontiguousarray(lattice.neighbours().T))
    return _contender(series, lambda steps: _tau(series(steps)), CORES)


def _race(title: str, contenders: dict[str, Contender]) -> None:
    race(f"{title}; the result is tau_int in steps", "samples/s", contenders, rounds=3)


def run() -> None:
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for shape in ((64, 64), (128, 128), (256, 256), (32, 32, 32)):
            contenders = ours(jaxmc.models.Ising(shape, beta=CRITICAL[len(shape)]))
            for algorithm, mode in (("wolff", "wolff"), ("swendsen_wang", "sw")):
                contenders[f"mcising {algorithm}"] = with_mcising(shape, algorithm, pool)
                contenders[f"peapods {mode}"] = with_peapods(shape, mode)
            _race(f"Ising, {'x'.join(map(str, shape))}", contenders)
    model = jaxmc.models.ON((64, 64), beta=BETA_XY, components=2)
    _race("XY, 64x64", ours(model) | {"numba Wolff loop": with_numba(model.lattice)})
