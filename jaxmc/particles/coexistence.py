"""Gas and liquid in coexistence, from a flat histogram in the number of particles."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import warn
from jaxmc._xla import compiled
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import Ladder, over_betas
from jaxmc.engine.records import Records
from jaxmc.engine.starts import Starts, as_arrays
from jaxmc.mcmc import Cycle, Derived, Info, Kernel
from jaxmc.mcmc.composition import joined
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.scouting import Scouting
from jaxmc.methods.base import MOST_ROUNDS, AdaptiveMethod, Pilot
from jaxmc.particles import phases, starts
from jaxmc.particles.box import Box
from jaxmc.particles.description import FindsCoexistence
from jaxmc.particles.fluid import Fluid, guesses_of, volume_at
from jaxmc.particles.measuring import limits
from jaxmc.particles.moves import Attempts, Displace, InsertDelete, info_of
from jaxmc.particles.potentials import Potential, species_in
from jaxmc.particles.state import State, counts_of
from jaxmc.results.ensemble import final_states
from jaxmc.results.estimators import Plain
from jaxmc.rng import Generator
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF
from jaxmc.stats.result import flag, has_status, inherit
from jaxmc.stats.status import Status

NAMES = ("gas_density", "liquid_density", "pressure", "chemical_potential", "barrier")

_EXCHANGES = 3  # sweeps, for each one of displacements
_FIRST_STEPS, _MOST_STEPS, _RECORDS = 64, 2**16, 64
_FLAT_UNTIL = 2.0  # the fall in the log probability, beyond the liquid's peak
_SETTLED = 0.4  # the noise of the log weights, from end to end
_FEWEST_ROUND_TRIPS, _MOST_GROUPS = 20, 64
_CRITICAL_BARRIER = {2: 3.1, 3: 0.8}  # of Ising's class, in a square or a cubic box
_CLEAR = 1.7  # above that


class Learned(NamedTuple):
    gains: Any
    """`(*betas, capacity)`: the log weight of `n + 1` particles, less that of `n`."""
    ends: Any
    """`(*betas, 2)`: the counts of the gas and of the liquid, between which trips are counted."""
    rounds: Any = 0
    steps: Any = _FIRST_STEPS
    is_final: Any = False


class Walker(NamedTuple):
    inner: State
    tallies: Array
    """`(3, capacity + 1)`: at each count, the tries, and the sums of the chances to go up and down."""
    heading: Array
    """1 after the gas, 2 after the liquid as well; else 0."""
    round_trips: Array


class _Walk(Kernel):
    """The moves under the weights, at one beta or a ladder of them."""

    cycle: Any
    learned: Learned

    def rung(self, index: ArrayLike) -> "_Walk":
        own = {name: getattr(self.learned, name)[index] for name in ("gains", "ends")}
        return _Walk(self.cycle.rung(index), self.learned._replace(**own))

    def init(self, rng: Generator, start: PyTree) -> tuple[Walker, Generator]:
        inner, rng = self.cycle.init(rng, start)
        return Walker(inner, jnp.zeros((3, inner.rows.size + 1)), *jnp.zeros(2, jnp.int32)), rng

    def step(self, rng: Generator, state: Walker) -> tuple[Walker, Info, Generator]:
        displace, exchange = self.cycle.parts
        inner, moved, rng = displace.step(rng, state.inner)

        def once(carry: Any, _: None) -> tuple[Any, Info]:
            inner, tallies, rng = carry
            # The first round only looks, so that every count keeps the chains that began there.
            later, attempts, rng = exchange.biased_step(rng, inner, gains, self.learned.rounds > 0)
            tallies = _tallied(tallies, counts_of(exchange.fluid, inner).sum(), attempts)
            return (later, tallies, rng), info_of(attempts)

        gains, first = self.learned.gains, (inner, state.tallies, rng)
        (inner, tallies, rng), infos = jax.lax.scan(once, first, length=_EXCHANGES)
        count, (low, high) = counts_of(exchange.fluid, inner).sum(), self.learned.ends
        heading = jnp.where((count >= high) & (state.heading > 0), 2, state.heading)
        trips = state.round_trips + ((count <= low) & (heading == 2))
        walker = Walker(inner, tallies, jnp.where(count <= low, 1, heading), trips)
        return walker, joined([moved, jax.tree.map(jnp.sum, infos)]), rng

    def position(self, state: Walker) -> Box:
        return self.cycle.position(state.inner)

    def observe(self, state: Walker) -> dict[str, Array]:
        fluid = self.cycle.parts[0].fluid
        count = counts_of(fluid, state.inner).sum()
        return {"particles": count, "round_trips": state.round_trips} | limits(fluid, state.inner)


def _tallied(tallies: Array, first: Array, attempts: Attempts) -> Array:
    changes = attempts.are_there.astype(jnp.int32) - attempts.were_there
    counts = first.astype(jnp.int32) + jnp.cumsum(changes) - changes
    chances = jnp.nan_to_num(jnp.exp(jnp.minimum(attempts.log_ratios, 0)))
    rows = jnp.ones_like(chances), chances * ~attempts.were_there, chances * attempts.were_there
    return tallies + jnp.zeros_like(tallies).at[:, counts].add(jnp.stack(rows))


class Coexistence(AdaptiveMethod, FindsCoexistence):
    """Find the gas and the liquid that coexist, in a box that is open to particles.

    `jaxmc.sample` first learns weights under which every number of particles, from none to a
    liquid's, is about as likely as any other. It then reweights the chains' histogram to the
    activity at which both phases have equal weight. `run.estimate` gives:

    - `gas_density` and `liquid_density`;
    - `pressure`, from the probability of an empty box, and `chemical_potential`;
    - `barrier`, the free energy of the valley between the phases, in units of `kT`.

    Above the critical temperature their status says that there is one phase. Errors come from the
    scatter of the chains, so run at least 32. The trace has the number of `particles`, and the
    `round_trips` between the phases.

    Wilding, Am. J. Phys. 69, 1147 (2001); the weights are learned as by Errington, J. Chem. Phys.
    118, 9915 (2003).

    Args:
        potential: Of one species.
        box, beta, temperature, dimensions, capacity: As for `Fluid`.

    >>> from jaxmc.particles import LennardJones
    >>> kernel = Coexistence(LennardJones(3, tail=True), box=8, temperature=[1.0, 1.2])
    """

    def __init__(
        self,
        potential: Potential,
        *,
        box: ArrayLike | Box,
        beta: ArrayLike | None = None,
        temperature: ArrayLike | None = None,
        dimensions: int | None = None,
        capacity: int | None = None,
    ) -> None:
        given = {"box": box, "beta": beta, "temperature": temperature, "dimensions": dimensions}
        if isinstance(potential, Potential) and species_in(potential) > 1:
            raise ValueError("Coexistence is for one species, and not for a mixture")
        fluid = Fluid(potential, activity=1, capacity=1, cells=False, **given)  # type: ignore[arg-type]
        # The weights make good any activity. This one gives a liquid, on which to tune the step.
        activity = 2 / float(np.ravel(potential.cutoff)[0]) ** fluid.dimensions
        fluid = Fluid(potential, activity=activity, capacity=capacity, cells=False, **given)  # type: ignore[arg-type]
        self.kernel = Cycle([Displace(fluid), InsertDelete(fluid)])
        shape, slots = fluid.beta.shape, fluid.room.capacity
        self.learned = as_arrays(Learned(np.zeros((*shape, slots)), np.zeros((*shape, 2))))

    @property
    def _fluid(self) -> Fluid:
        return self.kernel.parts[0].fluid  # type: ignore[attr-defined]

    def saved_arguments(self) -> dict[str, Any]:
        own = {name: getattr(self._fluid, name) for name in ("potential", "beta", "dimensions")}
        return own | self._fluid.saved_arguments()

    def _walk(self) -> Any:
        return over_betas(_Walk(self.kernel, self.learned))

    def init(self, rng: Generator, start: PyTree = None) -> tuple[PyTree, Generator]:
        has_rungs = isinstance(start, Box) and start.sides.ndim > 1
        return (self._walk().init_each if has_rungs else self._walk().init)(rng, start)

    def step(self, rng: Generator, state: PyTree) -> tuple[PyTree, Info, Generator]:
        return self._walk().step(rng, state)

    def position(self, state: PyTree) -> Box:
        return self._walk().position(state)

    def observe(self, state: PyTree) -> dict[str, Array]:
        return self._walk().observe(state)

    def derived(self) -> dict[str, Derived]:
        return {}

    def scouting(self) -> Scouting:
        """Round trips show that a start is forgotten."""
        return Scouting()

    def relaxation_steps(self, start: PyTree) -> int:
        return int(self.learned.steps) // 8

    def prepared(self, job: Job) -> Job:
        if job.settings.bins or job.observe:
            raise ValueError("Coexistence keeps its own records: use thin, and no bins or observe")
        return job

    def after_round(self, job: Job, pilot: Pilot) -> Job:
        steps, first = int(self.learned.steps), job.starts
        if not self.rounds:
            first = Starts(self._spread(job.rng.split(5)[4], job.settings.chains), each=True)
        run = pilot(self, first, _RECORDS, steps // _RECORDS)
        states = final_states(run)
        tallies = (states.states if isinstance(self._walk(), Ladder) else states).tallies
        tallies, gains = np.sum(tallies, 0, float), np.asarray(self.learned.gains, float)
        ends, noise = np.zeros((*gains.shape[:-1], 2)), 0.0
        for rung in np.ndindex(gains.shape[:-1]):
            gains[rung], ends[rung], own = _improved(gains[rung], tallies[rung])
            noise = max(noise, own)
        is_good = self.rounds > 1 and noise < _SETTLED
        is_last = steps >= _MOST_STEPS or self.rounds + 1 == MOST_ROUNDS
        if is_last and not is_good:
            warn(f"the weights of coexistence have not settled in rounds of {steps:,} steps")
        is_final = is_good or is_last
        learned = Learned(gains, ends, self.rounds + 1, steps * (1 if is_final else 2), is_final)
        later = Starts(run.positions, each=True)
        return dataclasses.replace(job, kernel=self.having_learned(learned), starts=later)

    def _spread(self, rng: Generator, chains: int) -> Box:
        """Disordered starts with all counts, from next to none to a liquid's."""
        fluid = self._fluid
        most = guesses_of(fluid).dense * volume_at(fluid, fluid.sides[0])
        counts = np.outer((np.arange(chains) + 0.5) / chains, most).reshape(-1, *fluid.beta.shape)
        return compiled(_hot_starts, runs_once=True)(fluid.rung(0), rng, np.maximum(counts, 1))

    def estimated(self, recorded: Iterable[str]) -> list[str]:
        return ["round_trips"]

    def thermodynamics(self) -> list[str]:
        return list(NAMES)

    def log_probabilities(self, particles: ArrayLike) -> np.ndarray:
        """The distribution of the number of particles, where both phases have equal weight.

        Args:
            particles: The record of that name, from a run of this kernel.

        Returns:
            Its logs, as `(*betas, capacity + 1)`, and `-inf` for a count that was never seen.
        """
        gains, counts = np.asarray(self.learned.gains, float), np.asarray(particles, int)
        found = np.zeros((*gains.shape[:-1], gains.shape[-1] + 1))
        for rung in np.ndindex(gains.shape[:-1]):
            logs = _unbiased(
                np.bincount(counts[..., *rung].ravel(), None, found.shape[-1]), gains[rung]
            )
            found[rung] = logs + phases.balanced(logs).shift * np.arange(len(logs))
        return scipy.special.log_softmax(found, -1)

    def estimate(self, name: str, records: Records, plain: Plain) -> Estimate:
        if name in records.trace:
            return plain(name)
        fluid, counts = self._fluid, np.asarray(records.trace["particles"], int)
        betas, gains = np.asarray(fluid.beta, float), np.asarray(self.learned.gains, float)
        values, errors = np.zeros((2, len(NAMES), *betas.shape))
        groups = min(len(counts), _MOST_GROUPS)
        for rung in np.ndindex(betas.shape):
            versions = _versions(fluid, betas[rung], counts[..., *rung], gains[rung], groups)
            with np.errstate(invalid="ignore"):
                values[:, *rung], errors[:, *rung] = (
                    versions[0],
                    versions[1:].std(0) * (groups - 1) ** 0.5,
                )
        own = NAMES.index(name)
        barrier, doubt, critical = values[-1], 2 * errors[-1], _CRITICAL_BARRIER[fluid.dimensions]
        found = Estimate(values[own], errors[own], dof=groups - 1)
        found = flag(found, ~np.isfinite(values[own] + errors[own]), Status.NOT_COVERED)
        found = flag(found, ~(barrier - doubt > critical + _CLEAR), Status.NEAR_CRITICAL)
        is_one = barrier + doubt < 0.6 * critical
        found = flag(found, is_one, Status.ONE_PHASE, value=np.nan, error=np.nan)
        found = flag(found, groups <= RELIABLE_DOF, Status.FEW_CHAINS)
        walk, trips = plain("particles"), np.asarray(records.trace["round_trips"])
        found = inherit(found, walk, ignore=(Status.HEAVY_TAILS, Status.ROUNDING))
        are_few = (trips[:, -1] - trips[:, 0]).sum(0) < _FEWEST_ROUND_TRIPS
        return flag(found, are_few & ~has_status(walk, Status.FULL), Status.FEW_CROSSINGS)


def _hot_starts(fluid: Fluid, rng: Generator, counts: Array) -> Box:
    def one(rng: Generator, count: Array) -> Box:
        return starts.named_start(fluid, rng, "hot", count)[0]

    boxes = jax.vmap(one)(rng.split(counts.size), counts.ravel())
    return jax.tree.map(lambda x: x.reshape(*counts.shape, *x.shape[1:]), boxes)


def _improved(gains: np.ndarray, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The next gains and ends, and the noise of the weights between those ends.

    By detailed balance, the chances to go up from `n` and down from `n + 1` are as the
    probabilities of those counts. Unlike a histogram, that needs no trips between the phases.
    """
    tries, ups, downs = tallies
    counts, smooth = np.arange(len(gains)), scipy.ndimage.gaussian_filter1d
    if not ((ups > 0).any() and (downs > 0).any()):
        return gains, np.array([0, 1]), np.inf
    up, down = (
        np.interp(counts + k, np.flatnonzero(x > 0), np.log(x[x > 0] / tries[x > 0]))
        for k, x in enumerate((ups, downs))
    )
    certainty = 1 / (1 / (ups[:-1] + 1e-3) + 1 / (downs[1:] + 1e-3))
    weights, width = np.minimum(certainty, 50), 1 + len(gains) / 100
    smoothed = smooth(weights * (up - down), width) / smooth(weights, width)
    logs = np.append(0, np.cumsum(smoothed - gains))
    # Beyond the counts that were seen, nothing is known but that particles get in each other's way.
    top = np.flatnonzero(tries)[-1]
    logs[top:] -= np.arange(len(logs) - top) ** 2 * 4 / len(logs)
    found = phases.balanced(logs)
    logs += found.shift * np.arange(len(logs))
    peak = found.split + logs[found.split :].argmax()
    is_flat = (counts < peak) | (
        np.minimum.accumulate(np.where(counts < peak, np.inf, logs[1:])) > logs[peak] - _FLAT_UNTIL
    )
    ends = np.array([found.gas, found.liquid])
    noise = np.sqrt((1 / certainty[is_flat]).sum())
    return found.shift - np.where(is_flat, np.diff(logs), 0), ends, noise


def _unbiased(histogram: np.ndarray, gains: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(histogram) - np.append(0, np.cumsum(gains))


def _versions(
    fluid: Fluid, beta: float, counts: np.ndarray, gains: np.ndarray, groups: int
) -> np.ndarray:
    """All `NAMES`: from all chains, and then without each group of them."""
    size, volume = len(gains) + 1, volume_at(fluid, fluid.sides[0])
    places = np.arange(len(counts))[:, None] % groups * size + counts
    each = np.bincount(places.ravel(), minlength=groups * size).reshape(groups, size)
    whole = phases.balanced(_unbiased(each.sum(0), gains))
    rest = each.sum(0) - each if groups > 1 else each
    found = [whole, *(phases.balanced(_unbiased(x, gains), whole.shift) for x in rest)]
    shift, gas, liquid, log_partition, barrier, _ = np.array(found).T
    potential = (np.log(np.asarray(fluid.activity, float)[0]) + shift) / beta
    return np.array(
        [gas / volume, liquid / volume, log_partition / volume / beta, potential, barrier]
    ).T
