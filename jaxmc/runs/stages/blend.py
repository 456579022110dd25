"""`lattice.Auto`: the blend of sweeps and clusters with the most effective samples for its cost.

Short pilots measure autocorrelation times, and a search doubles or halves one count at a time. The
pilots have a seed of their own and the costs are modelled, so the choice is always the same.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import lattice, stats
from jaxmc._xla import tracing_for
from jaxmc.engine import hosts
from jaxmc.engine.job import Job
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.updates import auto
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of, required_model
from jaxmc.mcmc import Cycle, Info, Kernel
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.mcmc.composition import Composite, repeated
from jaxmc.mcmc.kernel import PyTree, step_sizes
from jaxmc.results.run import Run
from jaxmc.rng import Generator, Xoshiro
from jaxmc.runs.options import Sampling, new_job
from jaxmc.runs.stages.pilots import Pilots, with_kernel
from jaxmc.runs.stages.step_costs import step_cost, turn_cost

Counts = tuple[int, ...]

_SEED, _CHAINS = 0x5EED0FB1E2D, 4
_PILOT_COST, _FEWEST_STEPS, _MOST_STEPS = 1e9, 128, 2048
_FIRST_CLUSTERS, _MOST_CLUSTERS, _MOST_MOVES = 4, 32, 3
_RESOLVED = 16  # times in a pilot; a longer time would be underestimated
_CLEAR_GAIN, _USUAL_REFLECTIONS = 1.1, 3
_SLOWER_ENERGY = 2  # how much slower than the order parameter it may be, before it sets the price
_PENALTY_OF_SWEEPS = 1.5  # they have rare slow states, such as windings, which a pilot misses


class _Times(Composite):
    """`Repeat` with a traced count, so that all pilots share one compiled program."""

    times: Array

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return repeated(self.parts[0], self.times, rng, state)


def is_wanted(job: Job) -> bool:
    return any(map(_is_open, jax.tree.leaves(job.kernel, is_leaf=_is_open)))


def _is_open(node: Any) -> bool:
    return isinstance(node, lattice.Auto)


def advanced(job: Job, pilots: Pilots) -> tuple[Job, dict[str, Any]]:
    first = next(filter(_is_open, jax.tree.leaves(job.kernel, is_leaf=_is_open)))
    choice = choose_blend(required_model(first), job.rng, pilots)
    job = with_kernel(job, replayed(job.kernel, choice), choice["warmup"])
    notes = {"blend": choice["counts"]} | job.settings.notes
    has_own = bool(step_sizes(replayed(first, choice)))
    tune = has_own or (job.settings.tune and bool(step_sizes(job.kernel)))
    return job.with_settings(notes=notes, tune=tune), choice


def replayed(kernel: Kernel, choice: dict[str, Any]) -> Kernel:
    def chosen(node: Any) -> Any:
        return auto.blended(required_model(node), choice["counts"]) if _is_open(node) else node

    return jax.tree.map(chosen, kernel, is_leaf=_is_open)


def choose_blend(model: lattice.Model, rng: Generator, pilots: Pilots) -> dict[str, Any]:
    """Its `counts`, and a `warmup` or None. Only the kind of `rng` counts, for what it costs."""
    with tracing_for(pilots.groups[0].platform):
        parts, clusters = auto.sweeps(model), auto.clusters(model)
    best: Counts = (1, _USUAL_REFLECTIONS)[: len(parts)]
    warmup = None
    if clusters and not pilots.groups[0].cut:  # clusters cannot be split
        parts.append(clusters)
        best = _Search(parts, rng, pilots).best()
        warmup = _warmup(parts, best)
    counts = {type(part).__name__: count for part, count in zip(parts, best, strict=True) if count}
    return {"counts": counts, "warmup": warmup}


def _warmup(parts: list[LatticeKernel], counts: Counts) -> int | None:
    """A run's own guess would not count repeats, nor that sweeps help clusters to grow."""
    if counts[-1]:
        return 100 + 2 * extent_of(parts[0].model) if any(counts[:-1]) else None
    return parts[0].relaxation_steps("cold") // counts[0] + 1 if counts[0] > 1 else None


class _Search:
    """Of the counts of `parts`, whose last is the clusters. All pilots share one warm start."""

    def __init__(self, parts: list[LatticeKernel], rng: Generator, pilots: Pilots) -> None:
        from jaxmc.tuning.fitting import tune  # optax is slow to load, and most runs need none

        self._model, self._pilots = parts[0].model, pilots
        self._parts = [tune(p, seed=_SEED).kernel if step_sizes(p) else p for p in parts]
        self._prices: dict[Counts, float] = {}
        first = (1,) * (len(parts) - 1) + (_FIRST_CLUSTERS,)
        warm = self._sample(first, steps=_FEWEST_STEPS // 2, warmup=_FEWEST_STEPS)
        self._warm, self._share = warm.positions, float(warm.acceptance[..., -1].mean())
        self._costs = np.array([step_cost(part, rng, self._share) for part in parts])
        self._turn = turn_cost(self._model)
        fitting = _PILOT_COST / (_CHAINS * self._model.beta.size * self._cost(self._mixed()))
        self._steps = int(np.clip(2 ** np.round(np.log2(fitting)), _FEWEST_STEPS, _MOST_STEPS))

    def best(self) -> Counts:
        best = min(self.first_guesses(), key=self.price)
        for _ in range(_MOST_MOVES):
            nearby = min(self.around(best), key=self.price)
            if not self.price(nearby) * _CLEAR_GAIN < self.price(best):
                break
            best = nearby
        return best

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
        run = self._sample(counts, steps=self._steps, warmup=0, init_each=self._warm)
        names = hints_of(self._model).reported_means()
        times = {name: np.array(stats.estimate(run.trace[name]).tau_int, float) for name in names}
        times["energy"] /= _SLOWER_ENERGY
        time = np.fmax(list(times.values()), 0.5).max()  # a frozen lattice has none
        if not counts[-1]:
            time = time * _PENALTY_OF_SWEEPS if time * _RESOLVED < self._steps else 1e6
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

    def _sample(self, counts: Counts, **options: Any) -> Run:
        pairs = zip(self._parts, counts, strict=True)
        kernel = Cycle([_Times((part,), jnp.int32(count)) for part, count in pairs])
        job = new_job(kernel, Sampling(_CHAINS, seed=Xoshiro(_SEED), **options))
        return self._pilots.run("choosing the update", job)
