"""`groups=`: one chain of each group goes ahead, and all its chains then start from that one's end.

So the groups' starts are as far apart as the target is wide, even if the user gave only one.
"""

import dataclasses
import math

import jax
import numpy as np

from jaxmc.engine.job import Job
from jaxmc.engine.ladder import TRAFFIC
from jaxmc.engine.starts import Starts
from jaxmc.mcmc.description import describe
from jaxmc.results.groups import FOUNDING, groups_differ
from jaxmc.results.run import Run
from jaxmc.runs.stages.pilots import Pilots

_MOST_DOUBLINGS = 5


def is_wanted(job: Job) -> bool:
    return job.settings.groups is not None


def advanced(job: Job, pilots: Pilots) -> tuple[Job, int]:
    """A warm-up that is left to us is tried first, and doubles until the groups look alike."""
    settings, starts = job.settings, job.starts
    groups, warmup = settings.groups or 1, settings.warmup or 0
    size, rngs = settings.chains // groups, job.rng.split(7)[6].split(2 * _MOST_DOUBLINGS + 2)

    def run(phase: str, turn: int, starts: Starts, chains: int, steps: int) -> Run:
        pilot = dataclasses.replace(job, rng=rngs[turn], starts=starts)
        sizes = {"chains": chains, "steps": 1, "warmup": max(steps - 1, 0), "thin": 1}
        return pilots.run(phase, pilot.with_settings(**sizes))

    if starts.each:
        starts = Starts(jax.tree.map(lambda leaf: leaf[::size], starts.value), each=True)
    for doublings in range(_MOST_DOUBLINGS + 1):
        founders = run("founding the groups", 2 * doublings, starts, groups, FOUNDING * warmup)
        starts = Starts(jax.device_get(founders.positions), each=True)
        everyone = jax.tree.map(lambda leaf: np.repeat(leaf, size, 0), starts)
        if not settings.extend_warmup or doublings == _MOST_DOUBLINGS:
            break
        trial = run("trying the warm-up", 2 * doublings + 1, everyone, settings.chains, warmup)
        if not _remembers(trial, size):
            everyone = Starts(jax.device_get(trial.positions), each=True)
            break
        warmup *= 2
    return dataclasses.replace(job.with_settings(warmup=warmup), starts=everyone), warmup


def _remembers(trial: Run, size: int) -> bool:
    is_vital = describe(trial.kernel).scouting().is_vital
    records = [x for name, x in trial.trace.items() if is_vital(name) and name not in TRAFFIC]
    columns = sum(math.prod(x.shape[2:]) for x in records)
    return any(groups_differ(x, size, columns=columns).any() for x in records)
