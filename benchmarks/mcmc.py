"""A normal random walk on a unit normal, recording the first coordinate at every step."""

import blackjax
import emcee
import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from benchmarks.timing import CORES, Contender, on_every_core, race


def log_density(x: jax.Array) -> jax.Array:
    return -jnp.sum(x**2) / 2


def first(x: jax.Array) -> dict[str, jax.Array]:
    return {"x": x[0]}


def ours(starts: np.ndarray, scale: float, steps: int, check_start: bool) -> Contender:
    walk = jaxmc.mcmc.RandomWalk(log_density, scale)
    size = {"chains": len(starts), "steps": steps, "warmup": 0}
    options = {**size, "check_start": check_start, "progress": False}

    def call() -> float:
        run = jaxmc.sample(walk, init_each=starts, observe=first, seed=1, **options)
        return np.asarray(run.trace["x"])[:, -1].var()

    return Contender(call, len(starts) * steps)


def with_blackjax(starts: np.ndarray, scale: float, steps: int, threads: bool) -> Contender:
    walk = blackjax.additive_step_random_walk.normal_random_walk(log_density, jnp.float32(scale))

    def step(state: object, key: jax.Array) -> tuple[object, jax.Array]:
        state, _ = walk.step(key, state)
        return state, state.position[0]

    @jax.jit
    @jax.vmap
    def simulate(key: jax.Array, start: jax.Array) -> jax.Array:
        return jax.lax.scan(step, walk.init(start), jax.random.split(key, steps))[1]

    keys = jax.random.split(jax.random.key(1), len(starts))

    def call() -> float:
        if not threads:
            return np.asarray(simulate(keys, starts))[:, -1].var()
        traces = on_every_core(lambda core: simulate(keys[core::CORES], starts[core::CORES]))
        return np.var([np.asarray(trace)[:, -1] for trace in traces])

    return Contender(call, len(starts) * steps)


def with_emcee(starts: np.ndarray, scale: float, steps: int) -> Contender:
    def call() -> float:
        move = emcee.moves.GaussianMove(scale**2)
        sampler = emcee.EnsembleSampler(
            *starts.shape, lambda x: -np.sum(x**2, 1) / 2, moves=move, vectorize=True
        )
        return sampler.run_mcmc(starts, steps, store=False).coords[:, 0].var()

    return Contender(call, len(starts) * steps)


def run() -> None:
    for chains, dimensions, steps in [(4096, 1, 5000), (1024, 100, 1000)]:
        starts = np.random.default_rng(1).normal(size=(chains, dimensions)).astype("f4")
        case = starts, 2.4 / dimensions**0.5
        contenders = {
            "jaxmc.sample": ours(*case, steps, check_start=True),
            "without the test of the start": ours(*case, steps, check_start=False),
            "BlackJAX": with_blackjax(*case, steps, threads=False),
            "BlackJAX, a thread a core": with_blackjax(*case, steps, threads=True),
            "emcee": with_emcee(*case, steps // 50),
        }
        title = f"Random walk, {chains} chains in {dimensions} dimensions"
        race(title, "steps/us", contenders, per=1e-6, rounds=3)
