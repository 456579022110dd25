"""What `jaxmc bench` checks and times: the generators, each lattice update and each method."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from jaxmc import lattice, mcmc, models, rng
from jaxmc.cli.commands.bench_runs import Check, Results, Solved
from jaxmc.lattice import HeatBath, Metropolis
from jaxmc.models.ising_exact import kaufman
from jaxmc.models.ising_scales import critical_beta
from jaxmc.rng.xoshiro import Streams

_RELEASED_FLIPS = 27253  # a known answer, which every release keeps
_PLANE, _RING, _SHORT_RING = (64, 64), (4096,), 64
_CENTRE = np.full(10, 1000.0)


def _known_words(make: Callable[[int], rng.Generator], answer: str) -> Results:
    """Random123's, for a counter and a key of zeros."""
    words = jax.jit(lambda generator: generator.bits(len(answer.split()))[0])(make(0))
    found = " ".join(f"{word:08x}" for word in words.tolist())
    yield Check(found, found == answer)


def _xoshiro() -> Results:
    """The first outputs of its authors' code, from the state 1, 2, 3, 4."""
    found = [int(word) for word in Streams(*jnp.arange(1, 5, dtype="u4")).draw(3)[0]]
    yield Check(" ".join(map(str, found)), found == [641, 1573767, 3222811527])


def _minstd() -> Results:
    """Park and Miller's test."""
    generator: Any = rng.named("minstd", 1)
    found = int(jax.jit(lambda generator: generator.raw(10_000)[0][-1])(generator))
    yield Check(str(found), found == 1043618065)


def _same_flips() -> Results:
    """A discrete kernel gives the same bits everywhere, also on a lattice cut in two."""
    kernel = lattice.Metropolis(models.Ising((32, 32), beta=0.44))
    for split in (1, 2)[: jax.local_device_count()]:
        run = jaxmc.sample(kernel, chains=2, steps=64, warmup=0, seed=1, split=split)
        yield Check(f"{run.accepted} flips, split {split}", int(run.accepted) == _RELEASED_FLIPS)


def _ising(beta: Any = 0.3, shape: tuple[int, ...] = _PLANE) -> models.Ising:
    return models.Ising(shape, beta=beta)


def _free(shape: tuple[int, ...] = _PLANE) -> models.Gaussian:
    return models.Gaussian(shape, mass=1)


def _vectors(components: int = 3) -> models.ON:
    return models.ON(_RING, beta=1.5, components=components)


def _links(n: int) -> models.Gauge:
    return models.Gauge((16, 16), beta=2, n=n, special=n > 1)


def _on_a_graph() -> Solved:
    """The square lattice again."""

    def build() -> mcmc.Kernel:
        graph = lattice.Graph(lattice.Lattice(_PLANE).bonds().reshape(-1, 2))
        return Metropolis(models.Ising(graph, beta=0.3))

    return Solved(build, 64, 300, 100, kaufman(*_PLANE, 0.3)[0])


def _in_fields() -> Solved:
    """An open chain, whose transfer matrices give the energy."""
    fields, signs = np.random.default_rng(0).normal(size=_RING), np.array([1, -1])

    def log_partition(beta: float) -> float:
        row, total = np.exp(beta * fields[0] * signs), 0.0
        for field in fields[1:]:
            row = row @ np.exp(beta * (np.outer(signs, signs) + field * signs))
            row, total = row / row.sum(), total + math.log(row.sum())
        return total

    def build() -> mcmc.Kernel:
        chain = lattice.Lattice(_RING, periodic=False)
        return Metropolis(models.Ising(chain, beta=0.4, field=fields))

    exact = (log_partition(0.3999) - log_partition(0.4001)) / 2e-4 / len(fields)
    return Solved(build, 64, 500, 200, exact)


def _potts(update: Any, states: int) -> Solved:
    """On a long ring, each bond is satisfied by itself."""
    exact = -math.e / (math.e + states - 1)
    return Solved(lambda: update(models.Potts(_RING, beta=1, states=states)), 64, 300, 100, exact)


def _exchanges(update: Any) -> Solved:
    """Half of a ring's spins are up. It has `C(N/2 - 1, k - 1)² N / k` states with `2k` walls."""
    pairs = np.arange(1, _SHORT_RING // 2 + 1)
    states = np.array([math.comb(len(pairs) - 1, k - 1) ** 2 / k for k in pairs])
    exact = np.average(4 * pairs / _SHORT_RING - 1, weights=states * np.exp(-4 * 0.3 * pairs))
    return Solved(lambda: update(_ising(shape=(_SHORT_RING,))), 1024, 2000, 2000, exact, init="hot")


def _in_pairs(replicas: Any, chains: int, steps: int, warmup: int) -> Solved:
    return Solved(lambda: replicas(Metropolis(_ising())), chains, steps, warmup, sweeps=_twice)


def _of_vectors(update: Any, chains: int, steps: int, warmup: int) -> Solved:
    return Solved(lambda: update(_vectors()), chains, steps, warmup)


def _with_heat_bath(update: Any, model: lattice.Model) -> mcmc.Kernel:
    return mcmc.Cycle([HeatBath(model), update(model)])


def _far_density(x: jax.Array) -> jax.Array:
    """Far from the origin, where a matrix product that is rounded would spoil it."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    return -jnp.sum((jnp.asarray(turn) @ x - jnp.asarray(turn @ _CENTRE)) ** 2) / 2


def _in_space(update: Any, step_size: float) -> Solved:
    return Solved(
        lambda: update(_far_density, step_size), 256, 1000, 500, _CENTRE, "position", _CENTRE
    )


def _small(betas: list[float]) -> Metropolis:
    return Metropolis(_ising(betas, (16, 16)))


def _twice(kernel: mcmc.Kernel) -> int:
    return 2


def _anneal(kernel: Any) -> int:
    """The sweeps of all replicas of a population."""
    return int(kernel.population * kernel.sweeps * kernel.learned.ends[-1])


_CRITICAL, _BETAS = critical_beta(2), [0.3, 0.33, 0.36, 0.39]
CASES: dict[str, Callable[[], Results] | Solved] = {
    "Philox": lambda: _known_words(rng.Philox, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    "Threefry": lambda: _known_words(rng.Threefry, "6b200159 99ba4efe"),
    "xoshiro": _xoshiro,
    "minstd": _minstd,
    "the same bits as on a CPU": _same_flips,
    "Ising Metropolis": Solved(lambda: Metropolis(_ising()), 256, 1000, 200),
    "one large Ising lattice": Solved(lambda: Metropolis(_ising(shape=(2048, 2048))), 1, 2000, 200),
    "Ising heat bath": Solved(lambda: HeatBath(_ising()), 256, 1000, 200),
    "Ising Metropolis on a graph": _on_a_graph(),
    "Ising chain in random fields": _in_fields(),
    "Ising Swendsen-Wang": Solved(lambda: lattice.SwendsenWang(_ising(_CRITICAL)), 32, 400, 100),
    "Ising Wolff": Solved(lambda: lattice.Wolff(_ising(_CRITICAL)), 32, 600, 200),
    "Ising ring Kawasaki": _exchanges(lattice.Kawasaki),
    "Ising ring packed Kawasaki": _exchanges(lattice.PackedKawasaki),
    "Ising replicas": _in_pairs(lattice.Replicas, 128, 1000, 200),
    "Ising Houdayer": _in_pairs(lattice.Houdayer, 32, 300, 100),
    "Potts chain Metropolis": _potts(Metropolis, 3),
    "Potts chain heat bath": _potts(HeatBath, 10),
    "Potts chain heat bath by neighbours": _potts(lattice.PottsHeatBath, 10),
    "XY chain Metropolis": Solved(lambda: Metropolis(_vectors(2)), 32, 1000, 1000),
    "O(3) chain heat bath": _of_vectors(HeatBath, 64, 300, 100),
    "O(3) chain heat bath and overrelaxation": Solved(
        lambda: _with_heat_bath(lattice.Overrelaxation, _vectors()), 32, 300, 100, sweeps=_twice
    ),
    "O(3) chain reflections": _of_vectors(lattice.Reflections, 32, 600, 300),
    "O(3) chain plane rotations": _of_vectors(lattice.PlaneRotations, 32, 300, 200),
    "Gaussian field Metropolis": Solved(lambda: Metropolis(_free()), 64, 500, 200),
    "Gaussian field overrelaxation": Solved(lambda: lattice.Overrelaxation(_free()), 32, 400, 200),
    "Gaussian field HMC": Solved(lambda: lattice.HMC(_free((32, 32)), 0.08), 64, 500, 500),
    "Gaussian field multigrid": Solved(lambda: lattice.Multigrid(_free()), 32, 200, 20),
    "U(1) heat bath and winding": Solved(
        lambda: _with_heat_bath(lattice.Winding, _links(1)), 64, 400, 100
    ),
    "SU(2) heat bath": Solved(lambda: HeatBath(_links(2)), 64, 300, 100),
    "Ising tempering": Solved(
        lambda: jaxmc.Tempering(_small(_BETAS)), 256, 1000, 200, sweeps=lambda _: len(_BETAS)
    ),
    "Ising multicanonical": Solved(
        lambda: jaxmc.Multicanonical(_small(_BETAS)), 256, 2000, 200, sweeps=_twice
    ),
    # So slow that it ends in equilibrium.
    "Ising annealing": Solved(
        lambda: jaxmc.Annealing(Metropolis(_ising()), np.array([0.1, 0.2, 0.3]), sweeps=50),
        64, 20, 0, sweeps=lambda kernel: len(kernel.schedule) * int(kernel.sweeps),
    ),
    "Ising population annealing": Solved(
        lambda: jaxmc.PopulationAnnealing(_small(_BETAS), 256), 8, 8, 0, sweeps=_anneal
    ),
    "random walk, 10 dimensions": _in_space(mcmc.RandomWalk, 0.75),
    "MALA, 10 dimensions": _in_space(mcmc.MALA, 0.5),
    "HMC, 10 dimensions": _in_space(mcmc.HMC, 0.2),
}  # fmt: skip
