"""`Coexistence`: the method, and its rounds of learning."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import warn
from jaxmc._xla import compiled
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import Ladder, over_betas
from jaxmc.engine.records import Records
from jaxmc.engine.starts import Starts, as_arrays
from jaxmc.mcmc import Cycle, Derived, Info
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.scouting import Scouting
from jaxmc.methods.base import MOST_ROUNDS, AdaptiveMethod, Pilot
from jaxmc.particles import starts
from jaxmc.particles.box import Box
from jaxmc.particles.coexistence import estimates, learning
from jaxmc.particles.coexistence.walk import Learned, Walk
from jaxmc.particles.description import FindsCoexistence
from jaxmc.particles.fluid import Fluid, guesses_of
from jaxmc.particles.moves.displace import Displace
from jaxmc.particles.moves.insert_delete import InsertDelete
from jaxmc.particles.potentials import Potential, species_in
from jaxmc.particles.room import open_capacity
from jaxmc.results.ensemble import final_states
from jaxmc.results.estimators import Plain
from jaxmc.rng import Generator
from jaxmc.stats import Estimate

_MOST_STEPS, _RECORDS = 2**16, 64
_SETTLED = 0.4  # the noise of the log weights, from end to end
_RECORDS_IN_A_ROUND = 256
_LIQUID = 0.78  # of the denser guess, which is at an activity well above coexistence


class Coexistence(AdaptiveMethod, FindsCoexistence):
    """Find the gas and the liquid that coexist, in a box that is open to particles.

    `jaxmc.sample` first learns weights under which every number of particles, from none to a
    liquid's, is about as likely as any other. It then reweights the chains' histogram to the
    activity at which both phases have equal weight. `run.estimate` gives:

    - `gas_density` and `liquid_density`;
    - `pressure`, from the probability of an empty box, and `chemical_potential`;
    - `barrier`, the free energy of the valley between the phases, in units of `kT`;
    - `log_probability`, of each number of particles from 0 to the capacity.

    Above the critical temperature their status says that there is one phase. Errors come from the
    scatter of the chains, so run at least 32. The trace has the number of `particles`, its
    `log_weight`, and the `round_trips` between the phases. A `thin` of 1 is raised to suit the
    pace of those, so that about 1000 records are enough.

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
        opened = functools.partial(Fluid, potential, cells=False, **given)  # type: ignore[arg-type]
        fluid = opened(activity=1, capacity=1)
        # The weights make good any activity. This one gives a liquid, on which to tune the step.
        activity = 2 / float(np.ravel(potential.cutoff)[0]) ** fluid.dimensions
        if capacity is None:
            dense = guesses_of(opened(activity=activity, capacity=1)).dense.max()
            capacity = open_capacity(_LIQUID * dense * fluid.sides.prod())
        fluid = opened(activity=activity, capacity=capacity)
        self.kernel = Cycle([Displace(fluid), InsertDelete(fluid)])
        shape, slots = fluid.beta.shape, fluid.capacity
        self.learned = as_arrays(Learned(np.zeros((*shape, slots)), np.zeros((*shape, 2))))

    @property
    def _fluid(self) -> Fluid:
        return self.kernel.parts[0].fluid  # type: ignore[attr-defined]

    def saved_arguments(self) -> dict[str, Any]:
        own = {name: getattr(self._fluid, name) for name in ("potential", "beta", "dimensions")}
        return own | self._fluid.saved_arguments()

    def _walk(self) -> Any:
        return over_betas(Walk(self.kernel, self.learned))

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
            gains[rung], ends[rung], own = learning.improved(gains[rung], tallies[rung])
            noise = max(noise, own)
        is_good = self.rounds > 1 and noise < _SETTLED
        is_last = steps >= _MOST_STEPS or self.rounds + 1 == MOST_ROUNDS
        if is_last and not is_good:
            warn(f"the weights of coexistence have not settled in rounds of {steps:,} steps")
        is_final = is_good or is_last
        learned = Learned(gains, ends, self.rounds + 1, steps * (1 if is_final else 2), is_final)
        later = Starts(run.positions, each=True)
        return dataclasses.replace(job, kernel=self.having_learned(learned), starts=later)

    def frozen(self, job: Job) -> Job:
        usual = max(int(self.learned.steps) // _RECORDS_IN_A_ROUND, 1)
        return super().frozen(job.with_settings(thin=usual) if job.settings.thin == 1 else job)

    def _spread(self, rng: Generator, chains: int) -> Box:
        """Disordered starts with all counts, from next to none to a liquid's."""
        fluid = self._fluid
        most = np.minimum(guesses_of(fluid).dense * fluid.sides.prod(), 0.9 * fluid.capacity)
        counts = np.outer((np.arange(chains) + 0.5) / chains, most).reshape(-1, *fluid.beta.shape)
        return compiled(_hot_starts, runs_once=True)(fluid.rung(0), rng, np.maximum(counts, 1))

    def estimated(self, recorded: Iterable[str]) -> list[str]:
        return ["round_trips"]

    def thermodynamics(self) -> list[str]:
        return [*estimates.NAMES, estimates.DISTRIBUTION]

    def featured(self) -> list[str]:
        return list(estimates.NAMES)

    def estimate(self, name: str, records: Records, plain: Plain) -> Estimate:
        if name in records.trace:
            return plain(name)
        return estimates.estimate(self._fluid, name, records, plain)


def _hot_starts(fluid: Fluid, rng: Generator, counts: Array) -> Box:
    def one(rng: Generator, count: Array) -> Box:
        return starts.named_start(fluid, rng, "hot", count)[0]

    boxes = jax.vmap(one)(rng.split(counts.size), counts.ravel())
    return jax.tree.map(lambda x: x.reshape(*counts.shape, *x.shape[1:]), boxes)
