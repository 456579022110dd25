"""Hard problems again, each under a method that must get it right and say `ok`."""

import functools
from typing import Any

import numpy as np

import jaxmc
from experiments.problems import catalogue
from experiments.problems.outcomes import Problem, command, sampled
from jaxmc import lattice, mcmc, models

POTTS = "potts --states 10 --shape 24x24 --multicanonical"
FEWER_SEEDS = {
    f"run {POTTS}": 3,
    "Potts q = 10, L = 16: multicanonical": 10,
    "Potts q = 20, L = 12: multicanonical": 10,
    "Potts q = 15, L = 16: multicanonical": 5,
    "glass 6x6x6, beta 3: chosen ladder": 5,
}


def flat_potts(states: int, extent: int, steps: int) -> Problem:
    def update(model: models.Potts) -> mcmc.Kernel:
        return jaxmc.Multicanonical(lattice.SwendsenWang(model))

    return catalogue.potts(update, states, extent, steps=steps, thin=10)


def winding(model: models.Gauge) -> mcmc.Kernel:
    return mcmc.Cycle([lattice.Metropolis(model), lattice.Winding(model)])


def tempered(ends: mcmc.Kernel, answers: Any, **options: Any) -> Problem:
    """All seeds share one ladder, and so one compiled program."""
    ladder = functools.cache(lambda: jaxmc.choose_ladder(ends, seed=0, init=options.get("init")))
    return lambda seed: sampled(ladder(), answers, **options)(seed)


def population(update: mcmc.Kernel, **options: Any) -> mcmc.Kernel:
    return jaxmc.PopulationAnnealing(update, 256, **options)


def cured() -> dict[str, Problem]:
    log_density, mean, square = catalogue.tilted_wells(20)
    wells, moments = mcmc.RandomWalk(log_density, 0.2, beta=[0.05, 1]), {"x": mean, "x2": square}
    look = {"observe": catalogue.first_two_powers}
    modes, of_modes = (
        mcmc.RandomWalk(catalogue.two_modes, 3.0, beta=[0.05, 1]),
        {"x": 1.6, "x2": 13.8},
    )
    glass = lattice.Metropolis(models.SpinGlass((6, 6, 6), beta=[0.5, 3]))
    return {
        f"run {POTTS}": command(POTTS, energy=catalogue.POTTS_ENERGIES[24]),
        "Potts q = 10, L = 16: multicanonical": flat_potts(10, 16, 3000),
        "Potts q = 20, L = 12: multicanonical": flat_potts(20, 12, 4000),
        "Potts q = 15, L = 16: multicanonical": flat_potts(15, 16, 6000),
        "U(1) 12x12, beta 8, with Q²: winding": catalogue.u1(winding, 12, 8, with_charge=True),
        "glass 6x6x6, beta 3: chosen ladder": tempered(
            glass, {"energy": catalogue.GLASS_ENERGY}, warmup=10_000
        ),
        "glass chain, beta 3: population": catalogue.glass_chain(
            3, lambda model: population(lattice.Metropolis(model)), steps=1
        ),
        "Gaussian field, mass 0.05: multigrid": catalogue.light_field(lattice.Multigrid),
        "Gaussian field, mass 0.05: Fourier HMC": catalogue.light_field(
            lambda model: lattice.HMC(model, fourier_mass=model.mass)
        ),
        "double well, barrier 20: multicanonical": sampled(
            jaxmc.Multicanonical(wells), moments, init=1.0, thin=10, **look
        ),
        "double well, barrier 20: chosen ladder": tempered(wells, moments, init=1.0, **look),
        "two distant modes: chosen ladder": tempered(modes, of_modes, init=np.zeros(2), **look),
        "two distant modes: population": sampled(
            population(modes, **look), of_modes, init=np.zeros(2), steps=1
        ),
    }
