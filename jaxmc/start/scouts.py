"""A few chains from an unlike start, which run beside an ensemble until they have joined it."""

from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxmc.engine import hosts
from jaxmc.engine.blocks import Blocks
from jaxmc.engine.buffers import Arrays
from jaxmc.engine.chunk import Chain
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import Ladder, at_each_beta
from jaxmc.engine.plan import Plan, scout_count
from jaxmc.engine.starts import Starts
from jaxmc.lattice.updates.kernel import is_quenched
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with, scouting_of
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.scouting import LOG_WEIGHT
from jaxmc.rng import Generator
from jaxmc.start import decay
from jaxmc.start.snapshots import Glimpses, as_real

_FALSE_ALARMS = 0.01  # at one look; it takes one at every look to spoil a run


class Scouts:
    """Every process runs all of them, and those of the first process count."""

    def __init__(
        self, kernel: Kernel, job: Job, plan: Plan, record: Mapping[str, Any], betas: int
    ) -> None:
        self._count = scout_count(job.settings.chains)
        # A CPU's blocks are small, so scouts take whole ones, and share their compiled programs.
        if not plan.teams[0].is_cpu and self._count < plan.block_size:
            plan = plan._replace(block_size=self._count, batch=min(plan.batch, self._count))
        blocks = -(-self._count // plan.block_size)
        self._plan = plan._replace(blocks=blocks, workers=min(plan.workers, blocks))
        self._kernel, self._job = kernel, job
        self.glimpses = Glimpses(record, betas, self._count)
        self.dismiss()

    def begin(self, rngs: Generator) -> None:
        starts = UnlikeStarts(self._job.starts.value, self._job.starts.each)
        self._blocks.begin(starts, rngs, are_few=True)
        self.are_out = True

    def restore(self, chains: Chain) -> None:
        self._blocks.restore(chains)
        self.are_out = True

    def dismiss(self) -> None:
        job, indices = self._job, np.arange(self._count)
        self._blocks = Blocks(self._kernel, job.observe, self._plan, indices, job.settings.thin)
        self.are_out = False

    def advance(self, tick: int, count: int, stride: int) -> None:
        self._blocks.advance(count, stride, self.glimpses.sink(tick, count))

    def run_ahead(self, steps: int) -> None:
        """While the chains stand still."""
        for done in range(0, steps, self._plan.capacity):
            self._blocks.advance(min(self._plan.capacity, steps - done), 1)

    def gather(self) -> Chain:
        self._blocks.settle()
        return self._blocks.gather()

    def samples(self) -> Arrays:
        """The window, with the landmarks at its end."""
        self._blocks.settle()
        marks = self.glimpses.as_samples(landmarks_of(self._kernel, self._blocks))
        return as_real(hosts.all_chains(self.glimpses.window | marks, self._count, self._plan.span))


class UnlikeStarts(Starts):
    """For scouts, from the starts and the generators of the chains with their indices."""

    def begin(self, kernel: Kernel, rng: Generator, index: Array) -> tuple[PyTree, Generator]:
        # With the chain's own static fields, so that the chains' programs serve.
        own = jax.tree.unflatten(jax.tree.structure(rng), jax.tree.leaves(rng.split(2)[1]))
        start = self.value
        if self.each:
            where = (index, 0) if isinstance(kernel, Ladder) else index
            start = jax.tree.map(lambda leaf: leaf[where], start)
        start, own = scouting_of(kernel.rung(0)).start(own, start, rng, index)
        return kernel.init(own, start)


def landmarks_of(kernel: Kernel, blocks: Blocks) -> Arrays:
    return blocks.gather(lambda chains: _find_landmarks(kernel, chains.state, blocks.batch))


@eqx.filter_jit
def _find_landmarks(kernel: Kernel, states: PyTree, batch: int) -> dict[str, Array]:
    def of_rung(rung: Kernel, state: PyTree) -> dict[str, Array]:
        return scouting_of(rung).landmarks(state)

    return jax.lax.map(lambda state: at_each_beta(kernel, of_rung, state), states, batch_size=batch)


def disagreement(kernel: Kernel, chains: Arrays, scouts: Arrays, vital: Collection[str]) -> Arrays:
    """For each observable and landmark, at each beta, whether the scouts have yet to join."""
    names = [name for name in chains if name != LOG_WEIGHT]
    level = _FALSE_ALARMS / sum(chains[name][0, 0].size for name in names)
    if is_quenched(kernel):
        differ = {k: decay.twins_differ(chains[k], scouts[k], level) for k in names}
        if first_with(kernel, HasReplicas):  # whose overlap is off in one direction in all samples
            differ = {
                k: x | decay.twins_lean(chains[k], scouts[k], level) for k, x in differ.items()
            }
        return differ

    astray = {k: decay.are_astray(chains[k], scouts[k], level) for k in names}
    anywhere = np.any([astray[name] for name in names if name in vital], 0)
    counted = ~scouting_of(kernel).excused(chains, scouts, anywhere)
    differ = {}
    for name in names:
        # Another sector is never a mere defect.
        among = counted | name.startswith("#")
        among &= ~decay.have_just_arrived(chains[name], scouts[name])
        differ[name] = (astray[name] & among).any(0)
        differ[name] |= decay.means_differ(chains[name], scouts[name], among, level)
    return differ
