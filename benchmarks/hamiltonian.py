"""Models as a user states them, measured after every sweep, beside plain C and built-in ones."""

import ctypes
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxmc
from benchmarks.multispin import compiled
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc import Hamiltonian, lattice, models, terms

SHAPE, CHAINS, STEPS, SWEEPS_IN_C = (32, 32), 256, 4000, 50_000


def stated(space: object, beta: float, bond: Callable, order: Callable, **others: object) -> object:
    named = {"exchange": terms.Pair(bond), **others}
    return Hamiltonian(SHAPE, space, beta=beta, terms=named, order=terms.Order(order))


def ours(kernel: jaxmc.mcmc.Kernel, steps: int = STEPS, seed: object = None) -> Contender:
    def call() -> float:
        options = {"warmup": 0, "check_start": False, "progress": False}
        rng = seed or jaxmc.rng.Xoshiro(1)
        run = jaxmc.sample(kernel, chains=CHAINS, steps=steps, seed=rng, **options)
        return np.asarray(run.trace["energy"])[:, -50:].mean()

    return Contender(call, CHAINS * steps * kernel.model.lattice.size)


def in_c(function: Callable[..., float], beta: float) -> Contender:
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double, *[ctypes.c_int] * 2]
    return Contender(
        lambda: np.mean(on_every_core(lambda core: function(beta, SWEEPS_IN_C, 4 * core))),
        CORES * SWEEPS_IN_C * np.prod(SHAPE),
    )


def run() -> None:
    few_states = {
        "blume_capel": stated(
            terms.States([-1, 0, 1]),
            0.55,
            lambda a, b: -a * b,
            lambda s: s,
            crystal=terms.Site(lambda s: s**2, coupling=0.5),
        ),
        "clock_model": stated(
            terms.States(range(6)),
            0.9,
            lambda a, b: -jnp.cos(jnp.pi / 3 * (a - b)),
            lambda s: jnp.exp(1j * jnp.pi / 3 * s),
        ),
        "potts": stated(
            terms.States(range(3)),
            0.9,
            lambda a, b: -(a == b),
            lambda s: jnp.exp(2j * jnp.pi / 3 * s),
        ),
    }
    library = compiled(Path(__file__).with_suffix(".c"))
    for name, model in few_states.items():
        kernel = lattice.Metropolis(model)
        contenders = {"Hamiltonian": ours(kernel), "the same with Philox": ours(kernel, seed=1)}
        if library:
            contenders["plain C"] = in_c(getattr(library, name), float(model.beta))
        race(f"{name}, Metropolis", "updates/ns", contenders, per=1e-9, rounds=3)

    ising = stated(terms.States([-1, 1]), 0.4, lambda a, b: -a * b, lambda s: s)
    vectors = stated(terms.UnitVectors(3), 1.0, lambda a, b: -a @ b, lambda s: s)
    twins = {
        "Ising, Metropolis": (lattice.Metropolis, ising, models.Ising(SHAPE, beta=0.4), 20_000),
        "O(3), heat bath": (lattice.HeatBath, vectors, models.ON(SHAPE, beta=1.0), 500),
        "O(3), Metropolis": (lattice.Metropolis, vectors, models.ON(SHAPE, beta=1.0), 500),
        "O(3), Wolff": (lattice.Wolff, vectors, models.ON(SHAPE, beta=1.0), 500),
    }
    for title, (update, own, built_in, steps) in twins.items():
        pair = {"Hamiltonian": ours(update(own), steps), "built in": ours(update(built_in), steps)}
        race(title, "sites/ns", pair, per=1e-9, rounds=3)
