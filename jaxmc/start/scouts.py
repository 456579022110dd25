"""A few chains from an unlike start, which run beside an ensemble until they have joined it."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.engine import hosts
from jaxmc.engine.blocks import Blocks
from jaxmc.engine.chunk import Chain
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import Ladder, at_each_beta
from jaxmc.engine.plan import Plan, scout_count
from jaxmc.engine.records import Arrays
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.scouting import Samples
from jaxmc.rng import Generator
from jaxmc.start import decay
from jaxmc.start.snapshots import Snapshots, as_real

_MOST_IDLE = 4  # chains in a block, for each scout
_FALSE_ALARMS = 0.01  # at one look; it takes one at every look to spoil a run


class Scouts:
    """Every process runs all of them, and those of the first process count.

    The last ones start in the target's `phases`.
    """

    def __init__(
        self, job: Job, plan: Plan, record: Mapping[str, Any], betas: int, phases: int
    ) -> None:
        self.usual = scout_count(job.settings.chains)
        self._count = self.usual + phases
        # On a CPU, scouts take whole blocks and share their programs, unless most of a block would
        # idle, and a program of their own is soon compiled.
        is_wasted = (
            plan.block_size >= _MOST_IDLE * self._count and not describe(job.kernel).is_system
        )
        if (is_wasted or not plan.groups[0].is_cpu) and self._count < plan.block_size:
            plan = plan._replace(block_size=self._count, batch=min(plan.batch, self._count))
        blocks = -(-self._count // plan.block_size)
        self._plan = plan._replace(blocks=blocks, workers=min(plan.workers, blocks))
        self._job = job
        self.snapshots = Snapshots(record, betas, self._count)
        self.dismiss()

    def begin(self, rngs: Generator) -> None:
        given = self._job.starts
        starts = UnlikeStarts(given.value, given.each, self.usual, self._count - self.usual)
        twins = np.arange(self._count) % self.usual
        self._blocks.begin(starts, rngs[twins], runs_once=True)
        self.are_out = True

    def restore(self, chains: Chain) -> None:
        self._blocks.restore(chains)
        self.are_out = True

    def dismiss(self) -> None:
        job, indices = self._job, np.arange(self._count)
        self._blocks = Blocks(*job.stepped(), self._plan, indices, job.settings.thin)
        self.are_out = False

    def advance(self, tick: int, count: int, stride: int) -> None:
        self._blocks.advance(count, stride, self.snapshots.sink(tick, count))

    def run_ahead(self, steps: int) -> None:
        """While the chains stand still."""
        for done in range(0, steps, self._plan.capacity):
            self._blocks.advance(min(self._plan.capacity, steps - done), 1)

    def gather(self) -> Chain:
        self._blocks.settle()
        return self._blocks.gather()

    def samples(self) -> Samples:
        self._blocks.settle()
        own = self.snapshots.window, *self._blocks.look(find_landmarks)
        return as_samples(self.snapshots, *hosts.all_chains(own, self._count, self._plan.span))


class UnlikeStarts(Starts):
    """For scouts, from the starts and the generators of their twins among the chains."""

    usual: int = eqx.field(static=True)
    phases: int = eqx.field(static=True)

    def begin(self, kernel: Kernel, rng: Generator, index: Array) -> tuple[PyTree, Generator]:
        # With the chain's own static fields, so that the chains' programs serve.
        def child(number: Any) -> Generator:
            leaves = jax.tree.leaves(rng.split(2 + self.phases)[number])
            return jax.tree.unflatten(jax.tree.structure(rng), leaves)

        start, twin, phase = self.value, index % self.usual, jnp.maximum(index - self.usual, 0)
        if self.each:
            where = (twin, 0) if isinstance(kernel, Ladder) else twin
            start = jax.tree.map(lambda leaf: leaf[where], start)
        kernel = describe(kernel).for_chain(twin)
        scouting = describe(kernel.rung(0)).scouting()
        unlike, own = scouting.start(child(1), start, rng, index)
        found = kernel.init(own, unlike)
        if not self.phases:
            return found
        in_phase = kernel.init(child(2 + phase), scouting.start_in_phase(start, rng, phase))
        return jax.tree.map(functools.partial(jnp.where, index < self.usual), found, in_phase)


def find_landmarks(kernel: Kernel, states: PyTree, batch: int) -> PyTree:
    """With the log weights and the distances."""

    def of_rung(rung: Kernel, state: PyTree) -> tuple[dict[str, Array], Array, Array]:
        scouting = describe(rung).scouting()
        return scouting.landmarks(state), scouting.log_weight(state), scouting.distances(state)

    return jax.lax.map(lambda state: at_each_beta(kernel, of_rung, state), states, batch_size=batch)


def as_samples(
    form: Snapshots, window: Arrays, landmarks: Arrays, logs: np.ndarray, distances: np.ndarray
) -> Samples:
    landmarks, last = (as_real(form.as_samples(x)) for x in (landmarks, {"log_weight": logs}))
    distances = distances.reshape(len(distances), 1, -1, distances.shape[-1])
    return Samples(as_real(window), landmarks, **last, distances=distances)


def disagreement(
    kernel: Kernel, chains: Samples, scouts: Samples, vital: Collection[str], usual: int
) -> Arrays:
    """For each observable, at each beta, whether scouts differ in it or in any landmark."""
    records = {name: (x, scouts.records[name]) for name, x in chains.records.items()}
    landmarks = [(x, scouts.landmarks[name]) for name, x in chains.landmarks.items()]
    level = _FALSE_ALARMS / sum(own[0, 0].size for own, _ in [*records.values(), *landmarks])
    description, twins = describe(kernel), np.arange(len(scouts.distances)) % usual
    scouting, anywhere = description.scouting(), np.zeros((usual, scouts.distances.shape[2]), bool)
    excused = anywhere
    if not description.is_quenched:
        telling = [pair for name, pair in records.items() if name in vital] + landmarks
        anywhere = np.any([decay.are_astray(a, b[:usual], level) for a, b in telling], 0)
        excused = scouting.excused(chains, scouts.some(slice(usual)), anywhere)
    if len(twins) > usual:
        rivals = chains.some(twins[usual:]) if description.is_quenched else chains
        outweighed = scouting.outweighed(rivals, scouts.some(slice(usual, None)), anywhere)
        excused = np.concatenate([excused, outweighed])
    counted = ~excused

    def differ(own: np.ndarray, theirs: np.ndarray, among: np.ndarray) -> np.ndarray:
        if description.is_quenched:
            # The overlap of replicas is off in one direction in all samples.
            has_replicas = bool(first_with(kernel, HasReplicas))
            lean = has_replicas and decay.twins_lean(own, theirs[:usual], level)
            theirs = np.where(
                np.broadcast_to(among, counted.shape)[:, None, :, None], theirs, own[twins]
            )
            return decay.twins_differ(own[twins], theirs, level) | lean
        among = among & ~decay.have_just_arrived(own, theirs)
        astray = (decay.are_astray(own, theirs, level) & among).any(0)
        return astray | decay.means_differ(own, theirs, among, level)

    # Another sector is never a mere defect, so no scout is excused from a landmark.
    in_sectors = np.any([differ(*pair, np.array(True)) for pair in landmarks], 0)
    return {name: differ(*pair, counted) | in_sectors for name, pair in records.items()}
