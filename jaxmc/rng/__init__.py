"""Random number generators, as immutable values behind one interface."""

from jaxmc.rng import theory
from jaxmc.rng.battery import run_battery
from jaxmc.rng.catalogue import named
from jaxmc.rng.classic import MiddleSquare, Shuffled, debias
from jaxmc.rng.congruential import LCG, PCG32
from jaxmc.rng.generator import Generator
from jaxmc.rng.lagged import LaggedFibonacci
from jaxmc.rng.philox import Philox
from jaxmc.rng.threefry import Threefry
from jaxmc.rng.xoshiro import Xoshiro

__all__ = [
    "LCG", "PCG32", "Generator", "LaggedFibonacci", "MiddleSquare", "Philox", "Shuffled",
    "Threefry", "Xoshiro", "debias", "named", "run_battery", "theory",
]  # fmt: skip
