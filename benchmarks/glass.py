"""Independent samples of the overlap a second, for the 3D ±J glass at T = 1.1 under tempering.

Both get the same samples of couplings, the same temperatures and two replicas. A long series gives
the mean over samples of the autocorrelation time of `q²`, and bursts in turns give the pace.
"""

import functools

import numpy as np
import peapods

import jaxmc
from benchmarks.timing import Contender, race
from jaxmc.lattice import Metropolis, Replicas

TEMPERATURES = np.geomspace(1.1, 2.0, 8)
SAMPLES, COPIES = 16, 16
SWEEPS = {4: 4_000, 6: 12_000, 8: 40_000}
"""Of the series, for each extent."""


def ours(couplings: np.ndarray, sweeps: int, between: int) -> Contender:
    shape, chains = couplings.shape[2:], SAMPLES * COPIES
    update = Metropolis(jaxmc.models.SpinGlass(shape, beta=1 / TEMPERATURES))
    kernel = jaxmc.Tempering(Replicas(jaxmc.mcmc.Repeat(update, between)))
    each = np.repeat(np.repeat(couplings, COPIES, 0)[:, None], len(TEMPERATURES), 1)
    starts = {"spins": np.ones_like(each[:, :, 0]), "couplings": each}
    options = {"chains": chains, "init_each": starts, "check_start": False, "progress": False}
    sample = functools.partial(jaxmc.sample, kernel, seed=jaxmc.rng.Xoshiro(1), **options)
    steps = sweeps // between
    series = np.asarray(sample(steps=steps, warmup=steps // 4).trace["overlap_squared"][..., 0])
    by_sample = np.moveaxis(series.reshape(SAMPLES, COPIES, -1), 0, -1)
    tau = between * float(np.mean(jaxmc.stats.estimate(by_sample).tau_int))
    burst = 2_000_000 // couplings[0, 0].size // between

    def call() -> float:
        sample(steps=burst, warmup=0)
        return tau

    return Contender(call, chains * burst * between / (2 * tau))


def with_peapods(couplings: np.ndarray, sweeps: int) -> Contender:
    """Rarer swaps would only slow it down."""
    shape = couplings.shape[2:]
    peer = peapods.Ising(shape, np.moveaxis(couplings, 1, -1).copy(), TEMPERATURES, 2, SAMPLES)
    sample = functools.partial(peer.sample, pt_interval=1, sequential=True)
    tau = float(sample(sweeps, autocorrelation_max_lag=sweeps // 20)["overlap2_tau"][0])
    burst = 200_000 // couplings[0, 0].size

    def call() -> float:
        sample(burst, warmup_ratio=0.0)
        return tau

    return Contender(call, SAMPLES * burst / (2 * tau))


def run() -> None:
    for extent, sweeps in SWEEPS.items():
        couplings = np.random.default_rng(1).choice([-1.0, 1.0], (SAMPLES, 3, *[extent] * 3))
        contenders = {
            "jaxmc, swaps every 8 sweeps": ours(couplings, sweeps, 8),
            "peapods, swaps every sweep": with_peapods(couplings, sweeps),
        }
        race(
            f"±J glass, L = {extent}; the result is tau_int in sweeps",
            "samples/s",
            contenders,
            rounds=2,
        )
