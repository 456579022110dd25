"""What a varied parameter and `evolve` cost, beside the plain runs that do the same sweeps."""

import functools

import numpy as np

import jaxmc
from benchmarks.timing import Contender, race
from experiments.blume_capel import blume_capel
from jaxmc.lattice import Metropolis

SHAPE, CHAINS, STEPS, RUNGS = (32, 32), 32, 500, 8


def _sample(kernel: jaxmc.mcmc.Kernel, chains: int = CHAINS, **options: int) -> None:
    own = {"steps": STEPS, "warmup": 0, "check_start": False, "seed": jaxmc.rng.Xoshiro(1)}
    jaxmc.sample(kernel, chains=chains, **own | options)


def run() -> None:
    by_beta = Metropolis(blume_capel(SHAPE, np.linspace(0.4, 0.5, RUNGS), 0.5))
    varied = jaxmc.over(functools.partial(blume_capel, SHAPE, 0.45), D=np.linspace(0, 1, RUNGS))
    kernels = {"8 values of D": Metropolis(varied), "8 betas": by_beta}
    kernels |= {f"{name}, tempering": jaxmc.Tempering(x) for name, x in kernels.items()}
    work = RUNGS * CHAINS * STEPS * 32**2
    contenders = {k: Contender(functools.partial(_sample, x), work) for k, x in kernels.items()}
    race("Blume-Capel, 32x32, 32 chains", "updates a ns", contenders, per=1e-9)

    ising = Metropolis(jaxmc.models.Ising((128, 128), beta=0.4))

    def evolve() -> None:
        jaxmc.evolve(ising, chains=256, steps=2000, seed=jaxmc.rng.Xoshiro(1))

    calls = {"evolve": evolve, "sample": functools.partial(_sample, ising, 256, steps=2000)}
    contenders = {name: Contender(call, 256 * 2000 * 128**2) for name, call in calls.items()}
    race("Ising, 128x128, 256 chains, 2000 sweeps", "updates a ns", contenders, per=1e-9)
