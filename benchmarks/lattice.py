"""Continuous spins, clusters and spin glasses on 64x64, measuring after every sweep."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numba
import numpy as np
import peapods

import jaxmc
from benchmarks.timing import CORES, Contender, on_every_core, race
from jaxmc import lattice, models

L, SHAPE = 64, (64, 64)
BETA_C, BETA_O3 = math.log(1 + math.sqrt(2)) / 2, 1.2


def ours(kernel: jaxmc.mcmc.Kernel, chains: int, steps: int, name: str = "energy") -> Contender:
    def call() -> float:
        run = jaxmc.sample(
            kernel, chains=chains, steps=steps, warmup=0, check_start=False, seed=1, progress=False
        )
        return np.asarray(run.trace[name])[:, -1].mean()

    return Contender(call, chains * steps * kernel.model.lattice.size)


@numba.njit(parallel=True)
def _numba_phi4(chains: int, sweeps: int) -> float:
    squares = np.zeros(chains)
    for chain in numba.prange(chains):
        phi = np.zeros((L, L))
        for _ in range(sweeps):
            total = 0.0
            for i in range(L):
                for j in range(L):
                    around = (
                        phi[i - 1, j] + phi[(i + 1) % L, j] + phi[i, j - 1] + phi[i, (j + 1) % L]
                    )
                    old = phi[i, j]
                    new = old + 2 * np.random.random() - 1
                    cost = 1.5 * (new**2 - old**2) + 0.5 * (new**4 - old**4) - (new - old) * around
                    if cost < 0 or np.random.random() < math.exp(-cost):
                        phi[i, j] = new
                    total += phi[i, j] ** 2
            squares[chain] = total / L**2
    return squares.mean()


@numba.njit(parallel=True)
def _numba_o3(chains: int, sweeps: int) -> float:
    energies = np.zeros(chains)
    for chain in numba.prange(chains):
        s = np.zeros((L, L, 3))
        s[:, :, 2] = 1
        for _ in range(sweeps):
            total = 0.0
            for i in range(L):
                for j in range(L):
                    a, b = (i + 1) % L, (j + 1) % L
                    x = s[i - 1, j, 0] + s[a, j, 0] + s[i, j - 1, 0] + s[i, b, 0]
                    y = s[i - 1, j, 1] + s[a, j, 1] + s[i, j - 1, 1] + s[i, b, 1]
                    z = s[i - 1, j, 2] + s[a, j, 2] + s[i, j - 1, 2] + s[i, b, 2]
                    h = math.sqrt(x * x + y * y + z * z)
                    x, y, z, u = x / h, y / h, z / h, np.random.random()
                    cosine = 1 + math.log(u + (1 - u) * math.exp(-2 * BETA_O3 * h)) / (BETA_O3 * h)
                    sine, angle = math.sqrt(max(1 - cosine**2, 0)), 2 * math.pi * np.random.random()
                    p, q = sine * math.cos(angle), sine * math.sin(angle)
                    along = cosine - (p * x + q * y) / (1 + abs(z))
                    s[i, j, 0], s[i, j, 1] = along * x + p, along * y + q
                    s[i, j, 2] = cosine * z - math.copysign(1, z) * (p * x + q * y)
                    total -= h * cosine / 2
            energies[chain] = total / L**2
    return energies.mean()


def _textbook(update: Callable, start: np.ndarray, measure: Callable, sweeps: int) -> Contender:
    """Rolls, a mask, and `jax.random`, in a thread for each core."""
    parity = (np.indices(SHAPE).sum(0) % 2 == 0).reshape(SHAPE + (1,) * (start.ndim - 2))

    def around(s: jax.Array) -> jax.Array:
        return sum(jnp.roll(s, step, axis) for axis in (0, 1) for step in (1, -1))

    def sweep(s: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        for active, subkey in zip((parity, ~parity), jax.random.split(key), strict=True):
            s = jnp.where(active, update(subkey, s, around(s)), s)
        return s, measure(s, around(s))

    simulate = jax.jit(
        jax.vmap(lambda key: jax.lax.scan(sweep, start, jax.random.split(key, sweeps))[1][-1])
    )
    return Contender(
        lambda: np.mean(
            on_every_core(lambda core: simulate(jax.random.split(jax.random.key(core), 8)))
        ),
        CORES * 8 * sweeps * L**2,
    )


def _phi4_update(key: jax.Array, old: jax.Array, around: jax.Array) -> jax.Array:
    step, u = jax.random.uniform(key, (2, *SHAPE))
    new = old + 2 * step - 1
    cost = 1.5 * (new**2 - old**2) + 0.5 * (new**4 - old**4) - (new - old) * around
    return jnp.where(u < jnp.exp(-cost), new, old)


def _o3_update(key: jax.Array, old: jax.Array, around: jax.Array) -> jax.Array:
    first, second = jax.random.split(key)
    h = jnp.linalg.norm(around, axis=-1, keepdims=True)
    u, noise = jax.random.uniform(first, h.shape), jax.random.normal(second, old.shape)
    cosine = 1 + jnp.log(u + (1 - u) * jnp.exp(-2 * BETA_O3 * h)) / (BETA_O3 * h)
    across = noise - around * jnp.sum(noise * around, -1, keepdims=True) / h**2
    across /= jnp.linalg.norm(across, axis=-1, keepdims=True) + 1e-20
    return cosine * around / h + jnp.sqrt(jnp.maximum(1 - cosine**2, 0)) * across


def _peapods(extent: int, couplings: str, sweeps: int, **options: object) -> Contender:
    model = peapods.Ising(
        (extent,) * 2, couplings=couplings, temperatures=np.array([1 / BETA_C]), n_disorder=CORES
    )
    return Contender(
        lambda: (
            -abs(
                np.mean(model.sample(sweeps, "metropolis", warmup_ratio=0.0, **options)["energies"])
            )
        ),
        CORES * sweeps * extent**2,
    )


def run() -> None:
    phi4 = lattice.Metropolis(models.Phi4(SHAPE, mass_squared=-1, quartic=0.5))
    o3 = lattice.HeatBath(models.ON(SHAPE, beta=BETA_O3))
    up = np.broadcast_to(np.float32([0, 0, 1]), (*SHAPE, 3))
    races = {
        "phi4 Metropolis": {
            "jaxmc.sample": ours(phi4, 64, 1000, "phi2"),
            "numba loop": Contender(lambda: _numba_phi4(CORES, 3000), CORES * 3000 * L**2),
            "textbook JAX": _textbook(
                _phi4_update, np.zeros(SHAPE, "f4"), lambda s, _: jnp.mean(s**2), 200
            ),
        },
        "O(3) heat bath": {
            "jaxmc.sample": ours(o3, 64, 400),
            "numba loop": Contender(lambda: _numba_o3(CORES, 1500), CORES * 1500 * L**2),
            "textbook JAX": _textbook(_o3_update, up, lambda s, h: -jnp.sum(s * h) / 2 / L**2, 60),
        },
        "Swendsen-Wang at the critical point (peapods adds a Metropolis sweep, as it must)": {
            "jaxmc.sample": ours(lattice.SwendsenWang(models.Ising(SHAPE, beta=BETA_C)), 32, 200),
            "peapods": _peapods(L, "ferro", 1500, cluster_update_interval=1, cluster_mode="sw"),
        },
        "The ±J spin glass": {
            "jaxmc.sample": ours(
                lattice.Metropolis(models.SpinGlass(SHAPE, beta=BETA_C)), 512, 2000
            ),
            "peapods": _peapods(L, "bimodal", 4000),
        },
    }
    for title, contenders in races.items():
        race(title, "updates/ns", contenders, per=1e-9, rounds=2)
    sizes = {"64x64": (SHAPE, 40), "192x224": ((192, 224), 4)}
    for name, build in {
        "O(3) heat bath": lambda shape: lattice.HeatBath(models.ON(shape, beta=BETA_O3)),
        "Swendsen-Wang": lambda shape: lattice.SwendsenWang(models.Ising(shape, beta=BETA_C)),
    }.items():
        contenders = {
            size: ours(build(shape), chains, 150) for size, (shape, chains) in sizes.items()
        }
        race(f"{name} at ten times the volume", "updates/ns", contenders, per=1e-9, rounds=2)
