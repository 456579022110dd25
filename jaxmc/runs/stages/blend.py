"""`--update auto`: the blend of sweeps and clusters with the most effective samples for its cost.

Short pilots measure autocorrelation times, and a search doubles or halves one count at a time. The
pilots have a seed of their own and the costs are modelled, so the choice is always the same.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import lattice, stats
from jaxmc._xla import platform_of, tracing_for
from jaxmc.engine import hosts
from jaxmc.engine.devices import Devices, choose_devices
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.updates.growth import can_grow
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of, packed_words
from jaxmc.mcmc import Cycle, Info, Kernel, Repeat
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.mcmc.composition import Composite, repeated
from jaxmc.mcmc.kernel import PyTree, step_sizes
from jaxmc.rng import Generator, Xoshiro
from jaxmc.runs.sampling import Guess, sample
from jaxmc.runs.stages.step_costs import step_cost, turn_cost
from jaxmc.tuning.fitting import tune

Counts = tuple[int, ...]

_SEED, _CHAINS = 0x5EED0FB1E2D, 4
_PILOT_COST, _FEWEST_STEPS, _MOST_STEPS = 1e9, 128, 2048
_FIRST_CLUSTERS, _MOST_CLUSTERS, _MOST_MOVES = 4, 32, 3
_RESOLVED = 16  # times in a pilot; a longer time would be underestimated
_CLEAR_GAIN = 1.1
_SLOWER_ENERGY = 2  # how much slower than the order parameter it may be, before it sets the price
_DOUBT_OF_SWEEPS = 1.5  # they have rare slow states, such as windings, which a pilot misses


class Blend(NamedTuple):
    kernel: Kernel
    counts: dict[str, int]
    """How often a step takes each update, by the name of its class."""
    warmup: Guess | None


class _Times(Composite):
    """`Repeat` with a traced count, so that all pilots share one compiled program."""

    times: Array

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return repeated(self.parts[0], self.times, rng, state)


def choose_blend(model: lattice.Model, rng: Generator, devices: Devices = None) -> Blend:
    """For a model that `has_clusters`. Only the kind of `rng` counts, for what it costs."""
    with tracing_for(platform_of(choose_devices(devices)[0])):
        parts = _updates(model)
    pilots = _Pilots(parts, rng, devices)
    best = min(pilots.first_guesses(), key=pilots.price)
    for _ in range(_MOST_MOVES):
        nearby = min(pilots.around(best), key=pilots.price)
        if not pilots.price(nearby) * _CLEAR_GAIN < pilots.price(best):
            break
        best = nearby
    used = [(part, count) for part, count in zip(parts, best, strict=True) if count]
    steps = [_repeated(part, count) for part, count in used]
    counts = {type(part).__name__: count for part, count in used}
    return Blend(Cycle(steps) if len(steps) > 1 else steps[0], counts, _warmup(parts, best))


def _warmup(parts: list[LatticeKernel], counts: Counts) -> Guess | None:
    """A run's own guess would not count repeats, nor that sweeps help clusters to grow."""
    if counts[-1]:
        return Guess(100 + 2 * extent_of(parts[0].model)) if any(counts[:-1]) else None
    return Guess(parts[0].relaxation_steps("cold") // counts[0] + 1) if counts[0] > 1 else None


def _updates(model: lattice.Model) -> list[LatticeKernel]:
    """An ergodic sweep, perhaps overrelaxation, and last the clusters."""
    local: LatticeKernel = lattice.Metropolis(model)
    if isinstance(model, lattice.HasConditional) and not packed_words(local, Xoshiro(0)):
        local = lattice.HeatBath(model)
    mirror = [lattice.Overrelaxation(model)] if isinstance(model, lattice.HasReflection) else []
    clusters = lattice.Wolff if can_grow(model.lattice) else lattice.SwendsenWang
    return [local, *mirror, clusters(model)]


def _repeated(part: LatticeKernel, count: int) -> Kernel:
    if isinstance(part, lattice.Wolff):
        return lattice.Wolff(part.model, count)
    return part if count == 1 else Repeat(part, count)


class _Pilots:
    """They all go on from one warmed ensemble."""

    def __init__(self, parts: list[LatticeKernel], rng: Generator, devices: Devices) -> None:
        self._model = parts[0].model
        self._parts = [tune(p, seed=_SEED).kernel if step_sizes(p) else p for p in parts]
        self._sample = functools.partial(
            sample, chains=_CHAINS, seed=Xoshiro(_SEED), check_start=False, devices=devices
        )
        self._prices: dict[Counts, float] = {}
        first = self._kernel((1,) * (len(parts) - 1) + (_FIRST_CLUSTERS,))
        warm = self._sample(first, steps=_FEWEST_STEPS // 2, warmup=_FEWEST_STEPS)
        self._warm, self._share = warm.positions, float(warm.acceptance[..., -1].mean())
        self._costs = np.array([step_cost(part, rng, self._share) for part in parts])
        self._turn = turn_cost(self._model)
        fitting = _PILOT_COST / (_CHAINS * self._model.beta.size * self._cost(self._mixed()))
        self._steps = int(np.clip(2 ** np.round(np.log2(fitting)), _FEWEST_STEPS, _MOST_STEPS))

    def first_guesses(self) -> list[Counts]:
        """Overrelaxation moves waves, and in `L / 8` sweeps turns the longest by a quarter."""
        mixed, crossing = self._mixed(), max(extent_of(self._model) // 8, 1)
        mirrors = len(mixed) - 2
        plain = (1, *[2] * mirrors, 0)
        return [mixed, (*mixed[:-1], 0), plain, *[(1, crossing, 1)] * mirrors]

    def around(self, counts: Counts) -> Iterator[Counts]:
        for k, count in enumerate(counts):
            for other in (count // 2, min(max(2 * count, 1), self._most)):
                new = (*counts[:k], other, *counts[k + 1 :])
                used = [part for part, n in zip(self._parts, new, strict=True) if n]
                if used and not conserved_by(Cycle(used)):
                    yield new

    def price(self, counts: Counts) -> float:
        """Of an effective sample, at the slowest beta."""
        if counts not in self._prices:
            self._prices[counts] = self._time(counts) * self._cost(counts)
        return self._prices[counts]

    def _time(self, counts: Counts) -> float:
        run = self._sample(self._kernel(counts), steps=self._steps, warmup=0, init_each=self._warm)
        names = hints_of(self._model).reported_means()
        times = {name: np.array(stats.estimate(run.trace[name]).tau_int, float) for name in names}
        times["energy"] /= _SLOWER_ENERGY
        time = np.fmax(list(times.values()), 0.5).max()  # a frozen lattice has none
        if not counts[-1]:
            time = time * _DOUBT_OF_SWEEPS if time * _RESOLVED < self._steps else 1e6
        return hosts.least(round(1000 * time))[0] / 1000

    def _cost(self, counts: Counts) -> float:
        return float(self._costs @ counts + self._turn * (counts[-1] > 0 and any(counts[:-1])))

    def _mixed(self) -> Counts:
        """Clusters that move a third of the sites, and cheap sweeps for a third of their cost."""
        clusters = np.clip(
            round(1 / 3 / max(self._share, 1e-9)), 1, min(_MOST_CLUSTERS, self._most)
        )
        sweeps = round(clusters * self._costs[-1] / self._costs[-2] / 3)
        return *[1] * (len(self._parts) - 2), int(np.clip(sweeps, 1, self._most)), int(clusters)

    @property
    def _most(self) -> int:
        """A step counts its moves in an int32."""
        return max(1, 2**31 // self._model.lattice.size - 1)

    def _kernel(self, counts: Counts) -> Kernel:
        pairs = zip(self._parts, counts, strict=True)
        return Cycle([_Times((part,), jnp.int32(count)) for part, count in pairs])
