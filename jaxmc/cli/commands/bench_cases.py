"""What `jaxmc bench` checks and times."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from jaxmc import lattice, mcmc, models, rng
from jaxmc._machine import host_bytes
from jaxmc._memory import tree_bytes
from jaxmc._xla import default_platform
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.models.ising_scales import critical_beta
from jaxmc.rng.xoshiro import Streams

_SECONDS, _LARGEST_PULL = 3, 4
_MORE_CHAINS = 16  # on an accelerator
_RELEASED_FLIPS = 27253  # a known answer, which every release keeps


class Check(NamedTuple):
    found: str
    passed: bool


class Rate(NamedTuple):
    size: str
    updates_per_ns: float


Results = Iterator[Check | Rate]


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


def _sampled(
    kernel: mcmc.Kernel, chains: int, sites: int, name: str, exact: Any, **options: Any
) -> Results:
    """One run compiles and meets the exact value; later ones, of the same shapes, are timed."""
    chains *= 1 if default_platform() == "cpu" or chains == 1 else _MORE_CHAINS
    sample: Any = functools.partial(
        jaxmc.sample, kernel, chains=chains, seed=rng.Xoshiro(1), check_start=False, progress=False
    )
    run = sample(**options)
    found = run.estimate(name)
    pulls = np.asarray((found.value - exact) / found.error)
    worst = pulls.flat[abs(pulls).argmax()]
    passed = abs(worst) < _LARGEST_PULL and bool(np.all(found.reliable))
    yield Check(f"{name} is {worst:+.1f} errors from exact", bool(passed))

    def seconds(steps: int) -> float:
        began = time.perf_counter()
        sample(**options | {"steps": steps, "warmup": 0})
        return time.perf_counter() - began

    # Not a long run cut short, whose first records would wait for the memory of its whole trace.
    taken, room = seconds(run.steps), min(2**30, host_bytes() / 16) // tree_bytes(run.trace)
    if (times := int(min(round(_SECONDS / taken), room))) > 1:
        taken = seconds(times * run.steps) / times
    yield Rate(f"{chains}, {sites}", chains * sites * run.steps / taken / 1e9)


def _on_lattice(build: Callable[[], mcmc.Kernel], chains: int, steps: int, warmup: int) -> Results:
    kernel = build()
    model = required_model(kernel)
    size, exact = model.lattice.size, model.exact()["energy"]
    return _sampled(kernel, chains, size, "energy", exact, steps=steps, warmup=warmup)


def _walk() -> Results:
    """Far from the origin, where a matrix product that is rounded would spoil the density."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    centre = np.full(10, 1000.0)
    turned = jnp.asarray(turn @ centre)
    walk = mcmc.RandomWalk(lambda x: -jnp.sum((jnp.asarray(turn) @ x - turned) ** 2) / 2, 0.75)
    options = {"init": centre, "steps": 1000, "warmup": 500}
    return _sampled(walk, 256, 1, "position", centre, **options)


def _lattice_case(update: Any, model: Any, *sizes: int) -> Callable[[], Results]:
    return functools.partial(_on_lattice, lambda: update(model()), *sizes)


_PLANE = (64, 64)
CASES: dict[str, Callable[[], Results]] = {
    "Philox": lambda: _known_words(rng.Philox, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    "Threefry": lambda: _known_words(rng.Threefry, "6b200159 99ba4efe"),
    "xoshiro": _xoshiro,
    "minstd": _minstd,
    "the same bits as on a CPU": _same_flips,
    "Ising Metropolis": _lattice_case(
        lattice.Metropolis, lambda: models.Ising(_PLANE, beta=0.3), 256, 1000, 200
    ),
    "one large Ising lattice": _lattice_case(
        lattice.Metropolis, lambda: models.Ising((2048, 2048), beta=0.3), 1, 2000, 200
    ),
    "Ising Swendsen-Wang": _lattice_case(
        lattice.SwendsenWang, lambda: models.Ising(_PLANE, beta=critical_beta(2)), 32, 400, 100
    ),
    "Gaussian field Metropolis": _lattice_case(
        lattice.Metropolis, lambda: models.Gaussian(_PLANE, mass=1), 64, 500, 200
    ),
    "O(3) chain heat bath": _lattice_case(
        lattice.HeatBath, lambda: models.ON((4096,), beta=1.5), 64, 300, 100
    ),
    "random walk, 10 dimensions": _walk,
}
