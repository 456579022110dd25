"""The kernel whose step anneals a whole population."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc import stats
from jaxmc._checks import real_array, whole_number
from jaxmc.compat import POPULATION
from jaxmc.engine.chunk import joined
from jaxmc.engine.job import Job
from jaxmc.engine.records import Records, Trace, widened
from jaxmc.engine.starts import as_arrays
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasPopulation, relaxation_of, state_at
from jaxmc.mcmc.composition import repeated
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import as_record
from jaxmc.mcmc.parameters import at_beta, betas_of
from jaxmc.mcmc.scouting import Scouting
from jaxmc.methods.base import AdaptiveMethod, Pilot
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.methods.population import analysis, schedule
from jaxmc.results.ensemble import final_states
from jaxmc.results.estimators import TOTAL_ENERGY, Plain
from jaxmc.rng import Generator

_ROUNDS, _PILOT_CHAINS = 2, 2
_USUAL_WARMUP = 1000


class Population(NamedTuple):
    start: PyTree
    states: PyTree
    """`(population + betas, ...)`: of the replicas, and then of a scout for each wanted beta."""
    rngs: Generator
    record: dict[str, Array]
    deviations: Array
    """`(MOST_STAGES,)`: of the energy, before each stage."""


class _Underway(NamedTuple):
    states: PyTree
    rngs: Generator
    rng: Generator
    beta: Array
    log_weight: Array
    ancestors: Array
    deviations: Array
    info: Info


class PopulationAnnealing(AdaptiveMethod, HasPopulation):
    """Cool a population through the betas of `kernel`, resampling it at each step in beta.

    One step of a chain is a whole anneal of a population of its own, so a run has `chains` times
    `steps` independent populations, and needs over 20. `run.estimate` weights them by their
    partition functions. Errors come from their scatter, and so allow for shared ancestors. It also
    gives `log_partition`, and `families`: the effective number of ancestors that a population has
    left. `run.positions` are the last populations, at the largest beta.

    `jaxmc.sample` adapts the steps in beta in two pilot anneals, and then freezes them, since steps
    that followed a population's own energies would bias its partition function.

    Hukushima and Iba, AIP Conf. Proc. 690, 200 (2003); Machta, Phys. Rev. E 82, 026704 (2010).

    Args:
        kernel: Any update with one or more betas, at which results are wanted.
        population: The number of replicas.
        sweeps: Steps of the kernel for each replica at each beta.
        overlap: The share of the effective sample size that a step in beta should keep.
        first_beta: Where to begin. By default 0 for spins and gauge fields, which gives an absolute
            `log_partition`, `free_energy` and `entropy`; otherwise the kernel's smallest beta.
        warmup: Steps that bring the replicas from the start to equilibrium at `first_beta`. By
            default the kernel's guess, or 1000; none where a hot start is already exact.
        observe: From the position of a replica to a dictionary of further things to average. The
            `observe` of `jaxmc.sample` does the same.

    >>> import jaxmc
    >>> model = jaxmc.models.Ising((8, 8), beta=[0.3, 0.6])
    >>> kernel = PopulationAnnealing(jaxmc.lattice.Metropolis(model), population=256)
    """

    population: int = eqx.field(static=True)
    sweeps: Array
    overlap: Array
    first_beta: Array
    warmup: Array
    _observer: Callable[[PyTree], dict[str, Any]] | None
    _starts_hot: bool = eqx.field(static=True)
    _runs_observer: Callable[[PyTree], Any] | None

    def __init__(
        self,
        kernel: Kernel,
        population: int = 1024,
        *,
        sweeps: int = 10,
        overlap: ArrayLike = 0.8,
        first_beta: ArrayLike | None = None,
        warmup: int | None = None,
        observe: Callable[[PyTree], dict[str, Any]] | None = None,
    ) -> None:
        self.kernel = self.admitted(kernel)
        self.population = whole_number("population", population, least=2, most=2**22)
        self.sweeps = jnp.int32(whole_number("sweeps", sweeps, least=1, most=2**31 - 1))
        self.overlap = real_array("overlap", overlap, above=0, most=0.9999, scalar=True)
        if observe is not None and not callable(observe):
            raise TypeError("observe must be a function from a position to a dictionary of arrays")
        wanted, has_states = self._wanted(), describe(kernel).log_states() is not None
        whole_number("the number of betas", len(wanted), least=1, most=schedule.MOST_STAGES // 4)
        first = (0 if has_states else wanted.min()) if first_beta is None else first_beta
        self.first_beta = real_array("first_beta", first, least=0, most=wanted.min(), scalar=True)
        self._observer, self._runs_observer = observe, None
        self._starts_hot = has_states and not self.first_beta
        if warmup is None:
            hottest = at_beta(kernel, self.first_beta)
            warmup = 0 if self._starts_hot else relaxation_of(hottest, None) or _USUAL_WARMUP
        self.warmup = jnp.int32(whole_number("warmup", warmup, least=0, most=2**31 - 1))
        self.learned = as_arrays(schedule.first_guess(float(self.first_beta), wanted))

    def saved_arguments(self) -> dict[str, Any]:
        return {"observe": self._observer}

    def observing(self, observe: Callable[[PyTree], Any]) -> Kernel:
        twin = copy.copy(self)
        vars(twin)["_runs_observer"] = observe
        return twin

    def _wanted(self) -> np.ndarray:
        return np.ravel(betas_of(self.kernel))

    def init(self, rng: Generator, start: PyTree = None) -> tuple[Population, Generator]:
        first, count = self.kernel.rung(0), self.population + betas_of(self.kernel).size
        state, rng = first.init(rng, start)
        rngs, states = rng.split(count + 1), jax.vmap(lambda: state, axis_size=count)()
        blank = Population(state, states, rngs[1:], {}, jnp.zeros(schedule.MOST_STAGES))
        shapes = jax.eval_shape(lambda: self.step(rng, blank)[0].record)
        return blank._replace(record=jax.tree.map(jnp.zeros_like, shapes)), rngs[0]

    def step(self, rng: Generator, state: Population) -> tuple[Population, Info, Generator]:
        """The warm-up is two stages at the first beta, so that one loop serves for all."""
        wanted, (states, rngs) = betas_of(self.kernel), self._fresh(state)
        one = jax.tree.map(lambda leaf: leaf[0], (rngs, states))
        counts = jax.tree.map(jnp.zeros_like, jax.eval_shape(self.kernel.rung(0).step, *one)[1])
        ancestors = jnp.arange(self.population, dtype=jnp.int32)
        now = _Underway(
            states, rngs, rng, self.first_beta, jnp.zeros(()), ancestors, state.deviations, counts
        )

        def leg(now: _Underway, stages: tuple[Array, Array, Array]) -> tuple[_Underway, Any]:
            now = lax.fori_loop(stages[0], stages[1], lambda *turn: self._stage(*turn), now)
            return now, (self._record(now, stages[2]), now.info)

        ends = jnp.concatenate([jnp.array([-2, -1, 0], self.learned.ends.dtype), self.learned.ends])
        order = jnp.argsort(jnp.ravel(wanted))
        now, found = lax.scan(
            leg, now, (ends[:-1], ends[1:], jnp.concatenate([order[:1]] * 2 + [order]))
        )
        places = 2 + jnp.argsort(order).reshape(wanted.shape)
        record, info = jax.tree.map(lambda leaf: leaf[places], found)
        record[POPULATION.drift] = found[0][TOTAL_ENERGY][1] - found[0][TOTAL_ENERGY][0]
        return Population(state.start, now.states, now.rngs, record, now.deviations), info, now.rng

    def _fresh(self, state: Population) -> tuple[PyTree, Generator]:
        """Scouts begin at the start, and so do the replicas unless they can be drawn hot."""
        first, count = self.kernel.rung(0), self.population + betas_of(self.kernel).size
        if not self._starts_hot:
            return jax.vmap(lambda: state.start, axis_size=count)(), state.rngs

        def draw(rng: Generator, is_scout: Array) -> tuple[PyTree, Generator]:
            hot, rng = describe(first).hot_start(rng, first.position(state.start))
            own, rng = first.init(rng, hot)
            return jax.tree.map(lambda a, b: jnp.where(is_scout, a, b), state.start, own), rng

        return jax.vmap(draw)(state.rngs, jnp.arange(count) >= self.population)

    def _energies(self, states: PyTree) -> Array:
        return jax.vmap(lambda one: self.kernel.rung(0).energy(one)[1])(states).astype(float)

    def _stage(self, index: Array, now: _Underway) -> _Underway:
        size, is_warming, stage = self.population, index < 0, jnp.maximum(index, 0)
        beta = jnp.where(is_warming, self.first_beta, self.learned.betas[stage])
        energies = self._energies(now.states)[:size]
        lowest = energies.min()
        weights = jnp.exp((now.beta - beta) * (energies - lowest))
        log_weight = now.log_weight + jnp.log(weights.mean()) + (now.beta - beta) * lowest
        offset, rng = now.rng.uniform()
        parents = resampled(weights, offset)
        sources = jnp.concatenate([parents, jnp.arange(size, len(jax.tree.leaves(now.states)[0]))])

        def move(beta: Array, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
            kernel = at_beta(self.kernel, beta)
            state, rng = state_at(kernel, rng, state)
            return repeated(
                kernel, jnp.where(is_warming, self.warmup // 2, self.sweeps), rng, state
            )

        betas = jnp.concatenate([jnp.full(size, beta), jnp.ravel(betas_of(self.kernel))])
        states = jax.tree.map(lambda leaf: leaf[sources], now.states)
        states, info, rngs = jax.vmap(move)(betas, now.rngs, states)
        deviations = now.deviations.at[stage].set(energies.std())
        first = jax.tree.map(lambda counts: counts[0], info)  # all of them could overflow
        return _Underway(
            states, rngs, rng, beta, log_weight, now.ancestors[parents], deviations, first
        )

    def _record(self, now: _Underway, which: Array) -> dict[str, Array]:
        """Means over the replicas, at the wanted beta with the index `which`."""
        kernel, size = self.kernel.rung(which), self.population
        states, energies = jax.tree.map(lambda x: x[:size], now.states), self._energies(now.states)

        def look(state: PyTree) -> dict[str, Array]:
            own, position = kernel.observe(state), kernel.position(state)
            series = {
                POPULATION.of_series(name, k): one
                for name, derived in kernel.derived().items()
                for k, one in enumerate(derived.series(own))
            }
            if self._observer:
                own = joined(kernel, own, as_record(self._observer(position), "value"))
            if self._runs_observer:
                extra = as_record(self._runs_observer(position), "value")
                own = joined(kernel, own, extra, also_taken=(TOTAL_ENERGY, "families"))
            return own | series or as_record(position, "position")

        families = jnp.bincount(now.ancestors, length=size) / size
        return {name: x.mean(0) for name, x in jax.vmap(look)(states).items()} | {
            TOTAL_ENERGY: energies[:size].mean(),
            "families": 1 / (families**2).sum(),
            POPULATION.log_weight: now.log_weight,
            POPULATION.deviation: energies[:size].std(),
            POPULATION.scout: energies[size + which],
        }

    def position(self, state: Population) -> PyTree:
        replicas = jax.tree.map(lambda leaf: leaf[: self.population], state.states)
        return jax.vmap(self.kernel.position)(replicas)

    def observe(self, state: Population) -> dict[str, Array]:
        return state.record

    def scouting(self) -> Scouting:
        return Scouting()

    def relaxation_steps(self, start: PyTree) -> int:
        return 0

    def prepared(self, job: Job) -> Job:
        if job.settings.bins:
            raise ValueError("a record of PopulationAnnealing is a mean already: leave out bins")
        if job.settings.warmup != 0:
            raise ValueError("give warmup to PopulationAnnealing, as steps at its first beta")
        # No anneal remembers the one before, and each has scouts of its own.
        return job.with_settings(check_start=False)

    def after_round(self, job: Job, pilot: Pilot) -> Job:
        chains = min(job.settings.chains, _PILOT_CHAINS)
        deviations = final_states(pilot(self, job.starts, 1, 1, chains)).deviations.mean(0)
        first, overlap, rounds = float(self.first_beta), float(self.overlap), self.rounds + 1
        learned = schedule.adapted(first, self.learned, deviations, self._wanted(), overlap)
        learned = learned._replace(rounds=rounds, is_final=rounds == _ROUNDS)
        return dataclasses.replace(job, kernel=self.having_learned(learned))

    def estimated(self, recorded: Iterable[str]) -> list[str]:
        return [name for name in recorded if not POPULATION.is_internal(name)]

    def free_energies(self) -> FreeEnergies:
        return FreeEnergies.of(self.kernel, float(self.first_beta))

    def featured(self) -> list[str]:
        return [*self.thermodynamics(), "families"]

    def log_weights(self, trace: Trace) -> np.ndarray:
        return widened(trace[POPULATION.log_weight])

    def log_factors(self, trace: Trace) -> np.ndarray:
        return self.log_weights(trace)

    def kept_series(self, trace: Trace, name: str) -> list[Any]:
        return POPULATION.series_in(trace, name)

    def estimate(self, name: str, records: Records, plain: Plain) -> stats.Estimate:
        return analysis.estimate(name, records, self.free_energies(), int(self.warmup))


def resampled(weights: Array, offset: Array) -> Array:
    """Systematic resampling: each has its expected number of children, rounded up or down."""
    size, edges = len(weights), jnp.cumsum(weights)
    firsts = jnp.floor(edges[:-1] * (size / edges[-1]) + offset).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(size, jnp.int32).at[firsts].add(1, mode="drop"))
