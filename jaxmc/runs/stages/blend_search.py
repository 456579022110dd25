"""Pilots that measure the autocorrelation times of blends, within a share of a run's cost.

A few guesses come first. While there is time, a search then doubles or halves one count at a time.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import stats
from jaxmc.engine import hosts
from jaxmc.lattice import SwendsenWang, Wolff
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.updates.kernel import LatticeKernel, extent_of
from jaxmc.mcmc import Cycle, Info
from jaxmc.mcmc.capabilities import conserved_by
from jaxmc.mcmc.composition import Composite, repeated
from jaxmc.mcmc.kernel import PyTree, step_sizes
from jaxmc.results.run import Run
from jaxmc.rng import Generator, Xoshiro
from jaxmc.runs.options import Sampling, new_job
from jaxmc.runs.stages.pilots import Pilots
from jaxmc.runs.stages.step_costs import blend_cost, is_worth_growing, step_cost

Counts = tuple[int, ...]

_SEED, _CHAINS = 0x5EED0FB1E2D, 4
_USUAL_SHARE, _LARGEST_SHARE = 1 / 32, 1 / 4  # of the run's cost
_PILOT_COST, _FEWEST_STEPS, _MOST_STEPS = 1e9, 128, 2048
_FIRST_CLUSTERS, _MOST_CLUSTERS, _MOST_MOVES = 4, 32, 3
_GUESSES = 4
_RESOLVED = 32  # times in a pilot; a longer time would be underestimated
_CLEAR_GAIN, _TELLING = 1.2, 2000  # times in a pilot that measures to a tenth
_SHORTEST_TIME, _UNKNOWN_TIME = 0.5, 1e6
_CLUSTERS_TIME, _RECORDED_TIME = 3, 8  # what clusters reach; what records of sweeps aim at
_SLOWER_ENERGY = 2  # how much slower than the order parameter it may be, before it sets the price
_PENALTY_OF_SWEEPS = 1.5  # they have rare slow states, such as windings, which a pilot misses


class _Times(Composite):
    """`Repeat` with a traced count, so that all pilots share one compiled program."""

    times: Array

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return repeated(self.parts[0], self.times, rng, state)


def mixed(parts: Sequence[LatticeKernel], rng: Generator, share: float) -> Counts:
    """Clusters that move a third of the sites, and cheap sweeps for half of their cost.

    The last of `parts` is the clusters, and one step of it moves that `share` of the sites. Sweeps
    alone between them get a quarter, since they only have to relax the short waves.
    """
    most = _most_repeats(parts[0])
    clusters = np.clip(round(1 / 3 / max(share, 1e-9)), 1, min(_MOST_CLUSTERS, most))
    sweep, cluster = (step_cost(part, rng, share) for part in parts[-2:])
    sweeps = np.clip(round(clusters * cluster / sweep / (4 if len(parts) == 2 else 2)), 1, most)
    return *[1] * (len(parts) - 2), int(sweeps), int(clusters)


def _most_repeats(kernel: LatticeKernel) -> int:
    """A step counts its moves in an int32."""
    return max(1, 2**31 // kernel.model.lattice.size - 1)


class BlendSearch:
    """Of the counts of `parts`, for a run of `steps` in all. All pilots share one warm start.

    The last part is the clusters, and becomes Swendsen-Wang's if Wolff's are too small to pay.
    """

    def __init__(
        self, parts: list[LatticeKernel], rng: Generator, pilots: Pilots, steps: int
    ) -> None:
        self._model, self._rng, self._pilots = parts[0].model, rng, pilots
        self.parts = self._compiled_parts = list(map(_tuned, parts))
        self._times: dict[Counts, float] = {}
        first = (1,) * (len(parts) - 1) + (_FIRST_CLUSTERS,)
        warm = self._sample(first, steps=_FEWEST_STEPS // 4, warmup=_FEWEST_STEPS // 2)
        self._warm, self._share = warm.positions, float(warm.acceptance[..., -1].mean())
        # From here on, costs are for all chains of a pilot, at one beta.
        self._spent = (warm.warmup + warm.steps) * self._cost(first)
        if isinstance(parts[-1], Wolff) and not is_worth_growing(parts[-1], rng, self._share):
            self.parts, self._share = [*self.parts[:-1], SwendsenWang(self._model)], 1
        self._mixed = mixed(self.parts, rng, self._share)
        self._run_cost = steps / _CHAINS * self._cost(self._mixed)
        each = min(_PILOT_COST / self._model.beta.size, _USUAL_SHARE * self._run_cost / _GUESSES)
        fitting = 2 ** np.floor(np.log2(each / self._cost(self._mixed)))
        self._steps = int(np.clip(fitting, _FEWEST_STEPS, _MOST_STEPS))

    def best(self) -> Counts:
        guesses = sorted(self.first_guesses(), key=self._cost)
        if self._spent + self._steps * sum(map(self._cost, guesses)) > self._allowed():
            return self._mixed
        best = self._cheapest([x for x in guesses if not x[-1]], 1)
        # Where clusters are small and sweeps do well, all clusters at once are not worth compiling.
        is_local = self.parts is not self._compiled_parts
        is_local &= self._price(best) < _CLUSTERS_TIME * self._cost(self._mixed)
        best = best if is_local else self._cheapest([best, *guesses], 1)
        for _ in range(_MOST_MOVES):
            nearby = [x for x in self.around(best) if x not in self._times]
            nearby = [x for x in nearby if not (is_local and x[-1])]
            is_noisy = _CHAINS * self._steps < _TELLING * self._times[best]
            cost = self._steps * sum(map(self._cost, nearby))
            if is_noisy or self._spent + cost > self._allowed(best):
                break
            best = self._cheapest([best, *nearby], _CLEAR_GAIN)
        if any(best[1:]):
            return best
        # Repeats of one update only space out the records, and would lengthen the run for nothing.
        return max(1, round(best[0] * min(self._times[best] / _RECORDED_TIME, 1))), *best[1:]

    def first_guesses(self) -> list[Counts]:
        """Overrelaxation moves waves, and in `L / 8` sweeps turns the longest by a quarter."""
        if len(self.parts) == 2:
            return [self._mixed, (min(2 * self._mixed[0], _most_repeats(self.parts[0])), 0), (1, 0)]
        crossing = max(extent_of(self._model) // 8, 1)
        return [self._mixed, (*self._mixed[:-1], 0), (1, 2, 0), (1, crossing, 1)]

    def around(self, counts: Counts) -> Iterator[Counts]:
        for k, count in enumerate(counts):
            for other in (count // 2, min(max(2 * count, 1), _most_repeats(self.parts[0]))):
                new = (*counts[:k], other, *counts[k + 1 :])
                used = [part for part, n in zip(self.parts, new, strict=True) if n]
                if used and not conserved_by(Cycle(used)):
                    yield new

    def _allowed(self, best: Counts | None = None) -> float:
        """For the guesses; or with the `best` so far, for moves, which gain far less."""
        if best is None:
            return _LARGEST_SHARE * self._run_cost
        return _USUAL_SHARE * self._run_cost * self._cost(best) / self._cost(self._mixed)

    def _cheapest(self, blends: Sequence[Counts], gain: float) -> Counts:
        """The first, unless another is better by that `gain`. One that cannot be gets no pilot."""
        best, bar = blends[0], self._price(blends[0]) / gain
        for counts in blends[1:]:
            if _SHORTEST_TIME * self._cost(counts) < bar and self._price(counts) < bar:
                best, bar = counts, self._price(counts)
        return best

    def _price(self, counts: Counts) -> float:
        """Of an effective sample, at the slowest beta."""
        if counts not in self._times:
            self._times[counts] = self._time(counts)
            self._spent += self._steps * self._cost(counts)
        return self._times[counts] * self._cost(counts)

    def _time(self, counts: Counts) -> float:
        if counts[-1]:
            self._compiled_parts = self.parts
        run = self._sample(counts, steps=self._steps, warmup=0, init_each=self._warm)
        names = hints_of(self._model).reported_means()
        times = {name: np.array(stats.estimate(run.trace[name]).tau_int, float) for name in names}
        times["energy"] /= _SLOWER_ENERGY
        time = np.fmax(list(times.values()), _SHORTEST_TIME).max()  # a frozen lattice has none
        if not counts[-1]:
            time = time * _PENALTY_OF_SWEEPS if time * _RESOLVED < self._steps else _UNKNOWN_TIME
        return hosts.least(round(1000 * time))[0] / 1000

    def _cost(self, counts: Counts) -> float:
        return _CHAINS * blend_cost(self.parts, counts, self._rng, self._share)

    def _sample(self, counts: Counts, **options: Any) -> Run:
        pairs = zip(self._compiled_parts, counts, strict=True)
        kernel = Cycle([_Times((part,), jnp.int32(count)) for part, count in pairs])
        job = new_job(kernel, Sampling(_CHAINS, seed=Xoshiro(_SEED), **options))
        return self._pilots.run("choosing the update", job)


def _tuned(kernel: LatticeKernel) -> Any:
    if not step_sizes(kernel):
        return kernel
    from jaxmc.tuning.fitting import tune  # optax is slow to load, and most runs need none

    return tune(kernel, seed=_SEED).kernel
