"""A round of learning at all betas, from the job that holds all that came before to the next."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxmc.engine.job import Job
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import AutoHMC
from jaxmc.mcmc.auto.climb import Climb
from jaxmc.mcmc.auto.kernel import (
    Knowledge,
    dynamics_of,
    is_untuned,
    knowing,
    knowledge_of,
    self_tuning_parts,
)
from jaxmc.mcmc.auto.learned import Preconditioner
from jaxmc.mcmc.capabilities import USUAL_WARMUP
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.results.ensemble import final_states
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.tuning.auto import fisher, rounds
from jaxmc.tuning.auto.readings import Readings
from jaxmc.tuning.auto.rounds import Progress, narrowed

_BOUNDLESS = 1e32
_ROUNDS_BEFORE_THE_CLIMB = 2
"""From a start at which all effects are 0, their scale would climb straight into a funnel."""

Pilot = Callable[[str, Job], Run]


class _Lesson(NamedTuple):
    """At one beta, on the host."""

    learned: Any
    progress: Progress
    brakes: np.ndarray
    positions: PyTree


def after_round(job: Job, pilot: Pilot, goes_on: Callable[[bool], bool]) -> Job:
    """For the first `AutoHMC` that needs any, which is frozen unless `goes_on(is_done)`."""
    parts, size = self_tuning_parts(job.kernel), ladder_size(job.kernel)
    index = next(k for k, part in enumerate(parts) if is_untuned(part))
    columns = list(range(size)) if size else [...]

    def branch(rung: int, turn: int) -> Generator:
        numbers = np.array([index * len(columns) + rung, turn])
        return _branch(job.rng, len(parts) * len(columns), numbers)

    lessons = [_recalled(job, parts[index], column) for column in columns]
    for k, lesson in enumerate(lessons):
        if not lesson.progress.is_done:
            rng = branch(k, lesson.progress.rounds)
            lessons[k] = _taught(lesson, parts[index].rung(k), job, rng, pilot)
    is_done = all(lesson.progress.is_done for lesson in lessons)
    must_mix = job.kernel is not parts[index] and not lessons[0].progress.has_mixed
    if not goes_on(is_done and not must_mix):
        return _having(job, index, lessons, is_frozen=True)
    if not is_done:
        return _having(job, index, lessons, is_frozen=False)
    # Swaps or other parts may lead to modes of other widths, so the rounds go on from there.
    whole = _having(job, index, lessons, is_frozen=True)
    whole = dataclasses.replace(whole, rng=branch(0, rounds.MOST_ROUNDS), observe=None)
    run = pilot("mixing", whole.with_settings(steps=1, warmup=USUAL_WARMUP, thin=1))
    lessons = [x._replace(progress=rounds.after_mixing(x.progress)) for x in lessons]
    starts = Starts(jax.device_get(run.positions), each=True)
    return dataclasses.replace(_having(job, index, lessons, is_frozen=False), starts=starts)


def _having(job: Job, index: int, lessons: list[_Lesson], *, is_frozen: bool) -> Job:
    size, known = ladder_size(job.kernel), list(map(knowledge_of, self_tuning_parts(job.kernel)))

    def stacked(trees: Any, axis: int = 0) -> Any:
        return narrowed(jax.tree.map(lambda *x: np.stack(x, axis) if size else x[0], *trees))

    learned, progress, brakes, positions = map(list, zip(*lessons, strict=True))
    if is_frozen:
        learned, leapfrogs = rounds.frozen(learned, [one.time for one in progress])
        known[index] = Knowledge(stacked(learned), leapfrogs, None)
    else:
        memory = {**stacked(progress)._asdict(), "brakes": stacked(brakes)}
        known[index] = Knowledge(stacked(learned), 1, memory)
    starts = Starts(stacked(positions, 1), each=True)
    return dataclasses.replace(job, kernel=knowing(job.kernel, known), starts=starts)


def _recalled(job: Job, part: AutoHMC, column: Any) -> _Lesson:
    chains, (learned, _, memory) = job.settings.chains, jax.device_get(knowledge_of(part))

    def of_chains(leaf: Any) -> np.ndarray:
        leaf = narrowed(np.asarray(leaf, float))
        return leaf[:, column] if job.starts.each else np.broadcast_to(leaf, (chains, *leaf.shape))

    positions = jax.tree.map(of_chains, job.starts.value)
    if not memory:
        first = dynamics_of(part).constraints.free(jax.tree.map(lambda x: x[0], positions))
        guess = rounds.first_guess(np.array(first, float))
        return _Lesson(guess, Progress(), np.ones(chains), positions)
    learned = jax.tree.map(lambda x: np.asarray(x, float)[column], learned)
    progress = Progress(*(memory[name][column].item() for name in Progress._fields))
    return _Lesson(learned, progress, memory["brakes"][column], positions)


def _taught(lesson: _Lesson, part: AutoHMC, job: Job, rng: Generator, pilot: Pilot) -> _Lesson:
    learned, progress, brakes, positions = lesson
    if progress.rounds == _ROUNDS_BEFORE_THE_CLIMB:
        positions = _climbed(lesson, part, job, pilot)
    probe, warmup, records = rounds.planned(dynamics_of(part), learned, progress, len(brakes))
    own = Job(probe, None, rng, Starts((positions, narrowed(brakes)), each=True), job.settings)
    own = own.with_settings(steps=records, warmup=warmup, thin=1)
    run = pilot(f"learning, round {progress.rounds + 1}", own)
    states, trace = final_states(run), {k: np.asarray(x, float) for k, x in run.trace.items()}
    seen = Readings(**trace, tally=jax.tree.map(lambda x: x.sum(0, float), states.tally))
    with np.errstate(all="ignore"):
        ends = operator.itemgetter(seen.successors(progress.level))
        found = rounds.concluded(learned, progress, probe, seen)
    _refuse_improper(found[0], part, positions)
    # A brake is of no use under another preconditioner, and may be slow to release.
    is_new = fisher.change(learned.preconditioner, found[0].preconditioner) > 1
    brakes = np.ones(len(brakes)) if is_new else states.brake
    return _Lesson(*found, *jax.tree.map(ends, (brakes, states.place.position)))


def _climbed(lesson: _Lesson, part: AutoHMC, job: Job, pilot: Pilot) -> PyTree:
    """Along the axes, which far from the bulk are the only directions that mean anything."""
    widths = fisher.widths(lesson.learned.preconditioner)
    axes = Preconditioner(widths, np.zeros((len(widths), 0)), np.zeros(0))
    learned = narrowed(dataclasses.replace(lesson.learned, preconditioner=axes))
    climb = Climb(dataclasses.replace(dynamics_of(part), learned=learned))
    own = Job(climb, None, job.rng, Starts(lesson.positions, each=True), job.settings)
    return final_states(pilot("climbing", own.with_settings(steps=1, warmup=0, thin=1))).position


def _refuse_improper(learned: Any, part: AutoHMC, positions: PyTree) -> None:
    if not np.all(is_finite := learned.spread + abs(learned.centre) < _BOUNDLESS):
        labels = dynamics_of(part).constraints.labels(jax.tree.map(lambda x: x[0], positions))
        raise ValueError(
            f"{labels[is_finite.argmin()]} runs off to infinity, so the density has no finite "
            "integral: give it a prior or bounds, and no beta of 0 without those"
        )


@eqx.filter_jit
def _branch(rng: Generator, lessons: int, turn: Any) -> Generator:
    """For one pilot, on a branch that the job does not use."""
    return rng.split(6)[5].split(lessons)[turn[0]].split(rounds.MOST_ROUNDS + 1)[turn[1]]
