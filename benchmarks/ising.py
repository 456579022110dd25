"""Metropolis at the critical point, measuring energy and magnetization after every sweep.

Every chain starts cold. The result column is the mean energy of the last sweep; runs differ in
length, so it shows only that each contender simulates the same model.
"""

import functools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import mcising
import numba
import numpy as np
import peapods

import jaxmc
from benchmarks import multispin
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc._xla import compiler_options
from jaxmc.lattice import Lattice
from jaxmc.rng import Philox

Shape = tuple[int, ...]

WORDS_PER_32_SPINS = 12
CRITICAL = {2: math.log(1 + math.sqrt(2)) / 2, 3: 0.2216546}
UPDATES, IN_C = 1.2e10, "multi-spin C, not measuring"
CASES = [((64, 64), 512), ((32, 32), 512), ((4096, 4096), 1), ((32, 32, 32), 64)]
SMALL_CASES = [(shape, 8192) for shape in [(16, 16), (8, 8), (6, 6, 6), (4, 4, 4)]]


def ours(shape: Shape | Lattice, chains: int, rng: str = "xoshiro", **options: Any) -> Contender:
    extents = shape.shape if isinstance(shape, Lattice) else shape
    model = jaxmc.models.Ising(shape, **{"beta": CRITICAL[len(extents)], **options})
    kernel, size = jaxmc.lattice.Metropolis(model), model.lattice.size
    steps = min(int(UPDATES / (chains * size)), 2**24 // chains)

    def call() -> float:
        seed = jaxmc.rng.named(rng, 1)
        run = jaxmc.sample(kernel, chains=chains, steps=steps, warmup=0, seed=seed, progress=False)
        return np.asarray(run.trace["energy"])[:, -1].mean()

    # The damping that makes our sweep ergodic idles one update in 64; those are not counted.
    return Contender(call, chains * steps * size * 63 / 64)


def generator_alone() -> Contender:
    """The updates that Philox could feed, if a sweep did no more than xor its words together."""
    lanes, repeats = 2**13, 10_000

    def absorb(carry: tuple[jax.Array, Philox], _: None) -> tuple[tuple[jax.Array, Philox], None]:
        words, rng = carry[1].planes(WORDS_PER_32_SPINS, lanes)
        return (functools.reduce(jnp.bitwise_xor, words, carry[0]), rng), None

    @functools.partial(jax.jit, compiler_options=compiler_options(jax.default_backend()))
    def draw(rng: Philox) -> jax.Array:
        return jax.lax.scan(absorb, (jnp.zeros(lanes, jnp.uint32), rng), length=repeats)[0][0]

    def call() -> None:
        on_every_core(lambda core: draw(Philox(core)))

    return Contender(call, CORES * repeats * lanes * 32)


def _sweeps(shape: Shape, chains: int) -> int:
    return max(4, int(1e8 / (chains * math.prod(shape))))


@functools.cache
def _mcising_chain(shape: Shape, seed: int) -> mcising.IsingSimulation:
    kind = {2: "square", 3: "cubic"}[len(shape)]
    return mcising.IsingSimulation(shape[0], 1.0, 0.0, 0.0, 0.0, seed, "metropolis", kind)


def _mcising_job(shape: Shape, sweeps: int, seed: int) -> float:
    # It is spared the measurements, which it would take from Python.
    chain = _mcising_chain(shape, 1)
    chain.sweep(sweeps, temperature=1 / CRITICAL[len(shape)])
    return chain.energy()


def with_mcising(shape: Shape, pool: ProcessPoolExecutor) -> Contender:
    job = functools.partial(_mcising_job, shape, _sweeps(shape, CORES))
    work = CORES * _sweeps(shape, CORES) * math.prod(shape)
    return Contender(lambda: np.mean(list(pool.map(job, range(CORES)))), work)


def with_peapods(shape: Shape) -> Contender:
    temperatures = np.array([1 / CRITICAL[len(shape)]])
    model = peapods.Ising(shape, couplings="ferro", temperatures=temperatures, n_disorder=CORES)
    sweeps = _sweeps(shape, 2 * CORES)

    def call() -> float:
        return -abs(np.mean(model.sample(sweeps, "metropolis", warmup_ratio=0.0)["energies"]))

    return Contender(call, CORES * sweeps * math.prod(shape))


@numba.njit(parallel=True)
def _numba_chains(chains: int, extent: int, depth: int, beta: float, sweeps: int) -> float:
    energies = np.zeros((chains, sweeps))
    accept = (np.exp(-2.0 * beta * np.arange(7)) * 2.0**64).astype(np.uint64)
    ahead, behind = np.roll(np.arange(extent), -1), np.roll(np.arange(extent), 1)
    for chain in numba.prange(chains):
        s = np.ones((depth, extent, extent), np.int8)
        state = np.uint64(88172645463325252 + chain)
        energy = -(2 if depth == 1 else 3) * s.size
        for sweep in range(sweeps):
            for k in range(depth):
                for i in range(extent):
                    for j in range(extent):
                        h = s[k, ahead[i], j] + s[k, behind[i], j]
                        h += s[k, i, ahead[j]] + s[k, i, behind[j]]
                        if depth > 1:
                            h += s[ahead[k], i, j] + s[behind[k], i, j]
                        cost = s[k, i, j] * h
                        state ^= state << np.uint64(13)  # xorshift, far cheaper than numpy.random
                        state ^= state >> np.uint64(7)
                        state ^= state << np.uint64(17)
                        if cost <= 0 or state < accept[cost]:
                            s[k, i, j] = -s[k, i, j]
                            energy += 2 * cost
            energies[chain, sweep] = energy / s.size
    return energies[:, -1].mean()


def with_numba(shape: Shape) -> Contender:
    sweeps, depth = _sweeps(shape, CORES), math.prod(shape[2:])
    return Contender(
        lambda: _numba_chains(CORES, shape[0], depth, CRITICAL[len(shape)], sweeps),
        CORES * sweeps * math.prod(shape),
    )


def textbook_jax(shape: Shape, chains: int) -> Contender:
    chains, axes = max(1, min(chains // CORES, 32)), range(len(shape))
    sweeps = _sweeps(shape, 4 * CORES * chains)
    parity = np.indices(shape).sum(0) % 2 == 0

    def sweep(s: jax.Array, key: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        for active, subkey in zip((parity, ~parity), jax.random.split(key), strict=True):
            h = sum(jnp.roll(s, step, axis) for axis in axes for step in (1, -1))
            flip = jax.random.uniform(subkey, shape) < jnp.exp(-2 * CRITICAL[len(shape)] * s * h)
            s = jnp.where(flip & active, -s, s)
        return s, (-sum(s * jnp.roll(s, 1, axis) for axis in axes).mean(), s.mean())

    @jax.jit
    @jax.vmap
    def simulate(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.lax.scan(sweep, jnp.ones(shape), jax.random.split(key, sweeps))[1]

    def call() -> float:
        traces = on_every_core(
            lambda core: simulate(jax.random.split(jax.random.key(core), chains))
        )
        return np.mean([np.asarray(energy)[:, -1] for energy, _ in traces])

    return Contender(call, CORES * chains * sweeps * math.prod(shape))


def _shapes_and_couplings() -> None:
    """The first line's lead is how much slower each is."""
    plane, chains = CASES[0]
    kept = np.random.default_rng(0).random((2, *plane)) < 0.8
    contenders = {f"{chains} x {_name(plane)}": ours(plane, chains)}
    contenders |= {f"{n} x {_name(shape)}": ours(shape, n) for shape, n in SMALL_CASES + CASES[2:3]}
    contenders |= {
        "antiferromagnet": ours(plane, chains, coupling=-1),
        "triangular": ours(Lattice.triangular(plane), chains, beta=math.log(3) / 4),
        "a fifth of the bonds cut": ours(plane, chains, coupling=kept * 1.0),
    }
    race("Other shapes and couplings, with xoshiro", "updates/ns", contenders, per=1e-9, rounds=2)


def _name(shape: Shape) -> str:
    return "x".join(map(str, shape))


def run() -> None:
    library = multispin.build()
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for shape, chains in CASES + SMALL_CASES[:1]:
            contenders = {
                "jaxmc.sample, xoshiro": ours(shape, chains),
                "jaxmc.sample, philox": ours(shape, chains, "philox"),
                "mcising": with_mcising(shape, pool),
                "peapods": with_peapods(shape),
                "numba loop": with_numba(shape),
                "textbook JAX": textbook_jax(shape, chains),
            }
            if (shape, chains) == CASES[0]:
                contenders["jaxmc.sample, philox7"] = ours(shape, chains, "philox7")
                contenders["the limit: Philox alone"] = generator_alone()
                if library:
                    contenders[IN_C] = multispin.in_c(library, CRITICAL[2], UPDATES)
            title = f"Ising Metropolis, {chains} chains of {_name(shape)}"
            rates = race(title, "updates/ns", contenders, per=1e-9, rounds=2)
            if IN_C in rates:
                print(f"  Our share of C: {rates['jaxmc.sample, xoshiro'] / rates[IN_C]:.0%}")
    _shapes_and_couplings()
