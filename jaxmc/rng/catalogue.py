"""Generators by name, and the default one."""

from collections.abc import Callable
from functools import partial

from jaxmc._checks import one_of
from jaxmc.rng.classic import MiddleSquare
from jaxmc.rng.congruential import LCG, PCG32
from jaxmc.rng.generator import Generator
from jaxmc.rng.lagged import LaggedFibonacci
from jaxmc.rng.philox import Philox
from jaxmc.rng.seeds import Seed
from jaxmc.rng.threefry import Threefry
from jaxmc.rng.xoshiro import Xoshiro

GENERATORS: dict[str, Callable[[Seed], Generator]] = {
    "philox": Philox,
    "philox7": partial(Philox, rounds=7),
    "threefry": Threefry,
    "xoshiro": Xoshiro,
    "pcg32": PCG32,
    "eniac": partial(LCG, a=23, c=0, m=10**8 + 1),
    "minstd": partial(LCG, a=16807, c=0, m=2**31 - 1),
    "randu": partial(LCG, a=65539, c=0, m=2**31),
    "vax": partial(LCG, a=69069, c=1, m=2**32),
    "ansi_c": partial(LCG, a=1103515245, c=12345, m=2**31),
    "drand48": partial(LCG, a=0x5DEECE66D, c=11, m=2**48),
    "ranf": partial(LCG, a=0x2875A2E7B175, c=0, m=2**48),
    "r250": partial(LaggedFibonacci, short=103, long=250, operation="xor"),
    "fibonacci": partial(LaggedFibonacci, short=1, long=2, operation="add"),
    "middle_square": MiddleSquare,
}


def named(name: str, seed: Seed) -> Generator:
    """A generator by its name.

    Args:
        name: Such as "philox" or "xoshiro"; `jaxmc rng list` shows them all.
        seed: An integer below 2⁶⁴, or a `jax.random` key.

    Returns:
        A `Generator`.
    """
    return GENERATORS[one_of("generator", name, GENERATORS)](seed)


def as_generator(seed: Seed | Generator) -> Generator:
    return seed if isinstance(seed, Generator) else Philox(seed)
