"""Independent samples of `|m|` a second at the critical point, which is what a user pays for.

Each contender starts in equilibrium, and gets every core. jaxmc's `estimate` judges all series,
except that peapods gives only its own autocorrelation time, of `m²`.
"""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import mcising
import numba
import numpy as np
import peapods

import jaxmc
from benchmarks.ising import CRITICAL, Shape
from benchmarks.timing import CORES
from jaxmc.runs.mixing import choose_blend

SECONDS = 6
BETA_XY = 1.1199


def ours(model: jaxmc.lattice.Model) -> tuple[str, float]:
    """With the mixture that `--update auto` chooses. Its pilot is not timed."""
    rng = jaxmc.rng.Xoshiro(1)
    blend = choose_blend(model, rng)
    kernel, chains = blend.kernel, CORES * max(2, 2**17 // model.lattice.size)
    options = {"chains": chains, "seed": rng, "check_start": False, "progress": False}
    warm = jaxmc.sample(kernel, steps=1, warmup=100, **options).positions
    jaxmc.sample(kernel, steps=1, warmup=0, init_each=warm, **options)
    began = time.perf_counter()
    run = jaxmc.sample(
        kernel, steps=10**5, warmup=0, init_each=warm, max_seconds=SECONDS, **options
    )
    seconds = time.perf_counter() - began
    name = " + ".join(f"{count} {update}" for update, count in blend.counts.items())
    return f"jaxmc, {name}", float(run.estimate("abs_magnetization").ess) / seconds


def _mcising_series(shape: Shape, algorithm: str, seed: int) -> tuple[list[float], float]:
    """Its measurements are not timed."""
    kind, temperature = {2: "square", 3: "cubic"}[len(shape)], 1 / CRITICAL[len(shape)]
    chain = mcising.IsingSimulation(shape[0], 1.0, 0.0, 0.0, 0.0, seed, algorithm, kind)
    warm_until = time.perf_counter() + 3  # its start is hot, where Wolff clusters are tiny
    while time.perf_counter() < warm_until:
        chain.sweep(20, temperature=temperature)
    seconds, series = 0.0, []
    while seconds < SECONDS:
        began = time.perf_counter()
        chain.sweep(1, temperature=temperature)
        seconds += time.perf_counter() - began
        series.append(abs(chain.magnetization()))
    return series, seconds


def with_mcising(shape: Shape, algorithm: str, pool: ProcessPoolExecutor) -> float:
    found = pool.map(_mcising_series, [shape] * CORES, [algorithm] * CORES, range(CORES))
    return sum(float(jaxmc.stats.estimate(series).ess) / seconds for series, seconds in list(found))


def with_peapods(shape: Shape, mode: str) -> float:
    temperatures = np.array([1 / CRITICAL[len(shape)]])
    peer = peapods.Ising(shape, couplings="ferro", temperatures=temperatures, n_disorder=CORES)
    options = {"cluster_update_interval": 1, "cluster_mode": mode, "warmup_ratio": 0.0}
    peer.sample(300, "metropolis", **options)
    sweeps, began = max(1500, 2**26 // math.prod(shape)), time.perf_counter()
    found = peer.sample(sweeps, "metropolis", autocorrelation_max_lag=100, **options)
    seconds = time.perf_counter() - began
    return CORES * sweeps / (2 * float(np.mean(found["mags2_tau"]))) / seconds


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


def with_numba(lattice: jaxmc.lattice.Lattice) -> float:
    spins = np.tile([1.0, 0.0], (CORES, lattice.size, 1))
    neighbours = np.ascontiguousarray(lattice.neighbours().T)
    _numba_xy(spins, neighbours, 2000)
    began = time.perf_counter()
    series = _numba_xy(spins, neighbours, 100_000)
    seconds = time.perf_counter() - began
    return float(jaxmc.stats.estimate(series).ess) / seconds


def _report(title: str, own: tuple[str, float], peers: dict[str, float]) -> None:
    print(f"\n{title}\n  {'':40}{'samples/s':>12}{'our lead':>10}")
    for name, rate in (own, *peers.items()):
        print(f"  {name:40}{rate:12.0f}{own[1] / rate:9.1f}x", flush=True)


def run() -> None:
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for shape in ((64, 64), (256, 256), (32, 32, 32)):
            peers = {
                f"mcising {k}": with_mcising(shape, k, pool) for k in ("wolff", "swendsen_wang")
            }
            peers |= {f"peapods {mode}": with_peapods(shape, mode) for mode in ("wolff", "sw")}
            own = ours(jaxmc.models.Ising(shape, beta=CRITICAL[len(shape)]))
            _report(f"Ising, {'x'.join(map(str, shape))}", own, peers)
    model = jaxmc.models.ON((64, 64), beta=BETA_XY, components=2)
    _report("XY, 64x64", ours(model), {"numba Wolff loop": with_numba(model.lattice)})
