"""Uniforms and normals in blocks of 2²⁰, and adaptive integration."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import vegas

import jaxmc
from benchmarks.timing import Contender, race
from jaxmc.rng import Philox

BLOCK, REPEATS = 2**20, 40


def _repeated(draw: Callable[[], object]) -> Contender:
    def call() -> None:
        for _ in range(REPEATS):
            jax.block_until_ready(draw())

    return Contender(call, BLOCK * REPEATS)


def _consumed(draw: Callable, first: object) -> Contender:
    """Inside one compiled loop, 2¹⁴ at a time, added to a running total."""

    def add(carry: tuple, _: None) -> tuple:
        values, source = draw(carry[1], 2**14)
        return (carry[0] + values, source), None

    loop = jax.jit(
        lambda source: (
            jax.lax.scan(add, (jnp.zeros(2**14), source), length=2000)[0][0].mean() / 2000
        )
    )
    return Contender(lambda: loop(first), 2000 * 2**14)


def _with_key(sampler: Callable, key: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    key, subkey = jax.random.split(key)
    return sampler(subkey, (n,)), key


def _numbers() -> None:
    numpy = np.random.default_rng(1)
    for name, theirs in {"uniform": numpy.random, "normal": numpy.standard_normal}.items():
        draws = {
            "jaxmc": (getattr(jaxmc.variates, name), Philox(1)),
            "jaxmc, philox7": (getattr(jaxmc.variates, name), Philox(1, rounds=7)),
            "jax.random": (
                functools.partial(_with_key, getattr(jax.random, name)),
                jax.random.key(1),
            ),
        }
        blocks = {
            k: _repeated(functools.partial(jax.jit(f, static_argnums=1), g, BLOCK))
            for k, (f, g) in draws.items()
        }
        blocks["NumPy"] = _repeated(functools.partial(theirs, BLOCK, np.float32))
        race(f"{name}, float32, in blocks of 2^20", "values/ns", blocks, per=1e-9)
        race(
            f"{name}, consumed in a loop",
            "values/ns",
            {k: _consumed(*v) for k, v in draws.items()},
            per=1e-9,
        )


def _peak(x: jax.Array) -> jax.Array:
    return jnp.exp(-100 * jnp.sum((x - 0.5) ** 2)) * (100 / np.pi) ** (len(x) / 2)


def _integrals(dimensions: int, target: float) -> None:
    bounds = [(0, 1)] * dimensions

    def ours() -> float:
        result = jaxmc.integrate.adaptive(_peak, bounds, points=2**16, seed=1)
        while result.error > target:
            result = result.extend(int(result.ess * (1.05 * (result.error / target) ** 2 - 1)))
        return result.value

    @vegas.lbatchintegrand
    def batch(x: np.ndarray) -> np.ndarray:
        return np.exp(-100 * np.sum((x - 0.5) ** 2, 1)) * (100 / np.pi) ** (dimensions / 2)

    def theirs(points: int) -> float:
        integrator = vegas.Integrator(bounds)
        integrator(batch, nitn=10, neval=20_000)
        result = integrator(batch, nitn=1, neval=points)
        while result.sdev > target:
            result.extend(integrator(batch, nitn=1, neval=points))
        return result.mean

    contenders = {"jaxmc": Contender(ours, 1)}
    contenders |= {
        f"vegas, {n:,} a round": Contender(functools.partial(theirs, n), 1) for n in (10**5, 10**6)
    }
    race(
        f"A peak in {dimensions} dimensions, to an error of {target}",
        "integrals/s",
        contenders,
        rounds=2,
    )


def run() -> None:
    _numbers()
    _integrals(4, 2e-4)
    _integrals(8, 2e-4)
