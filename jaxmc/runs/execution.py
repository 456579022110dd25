"""The course of a job, new or resumed: checks, pilots, the driver, and warnings."""

import dataclasses
import math
import time

import equinox as eqx
import jax
import numpy as np

from jaxmc._checks import real_array, warn
from jaxmc.engine import hosts
from jaxmc.engine.devices import Devices, choose_teams
from jaxmc.engine.driver import Driver
from jaxmc.engine.job import Job
from jaxmc.engine.progress import progress_bar
from jaxmc.methods.base import Learner
from jaxmc.results.run import Run
from jaxmc.runs.checkpoints import Checkpoints
from jaxmc.runs.stages.pilots import after_lessons, with_warmup


def execute(
    job: Job,
    keeper: Checkpoints | None,
    devices: Devices,
    split: int,
    progress: bool | None,
    seconds: float | None,
) -> Run:
    limit = math.inf if seconds is None else float(real_array("max_seconds", seconds, above=0))
    with hosts.together():
        teams = choose_teams(job.kernel, job.rng, devices, split)
        driver = Driver(job, teams)  # refuses what does not fit, before anything is saved or tuned
    hosts.warn_of_idle_gpus()
    if weakness := job.rng.weakness():
        warn(f"the generator is known to be weak, and can bias results: {weakness}")
    if job.progress is None:
        if keeper:
            keeper.save(job)
        # Tuning and pilots depend on the job alone, so one that is stopped in them does them again.
        learner = job.kernel if isinstance(job.kernel, Learner) else None
        if job.settings.tune or job.settings.warmup is None or learner:
            job = _tuned(job) if job.settings.tune and not (learner and learner.lessons) else job
            if learner:
                began = time.monotonic()
                job = after_lessons(job, teams, keeper, limit / 2, progress)
                limit -= time.monotonic() - began
            job = with_warmup(job, teams) if job.settings.warmup is None else job
            with hosts.together():
                driver = Driver(job, teams)
    with progress_bar(progress) as report:
        run = driver.run(report, keeper, limit)
    _warn_of_trouble(run)
    return run


def _warn_of_trouble(run: Run) -> None:
    for name, where in run.trapped.items():
        caught = np.flatnonzero(where.reshape(len(where), -1).any(1))
        listed = ", ".join(map(str, caught[:8])) + (", …" if len(caught) > 8 else "")
        warn(
            f"{len(caught)} of {len(where)} chains ({listed}) are {name}; estimates are unreliable"
        )
    if run.clipped.any():
        warn(
            f"the acceptance rule's constant or bound is wrong: in {run.clipped.sum():,} moves it "
            "gave too high a probability, and Metropolis' rule stood in: the target is still right"
        )


def _tuned(job: Job) -> Job:
    from jaxmc.tuning.fitting import tune  # optax is slow to load, and most runs need none

    kernel, starts = job.kernel, job.starts
    if not isinstance(kernel, Learner):
        start = {"init_each" if starts.each else "init": starts.value}
        return dataclasses.replace(job, kernel=tune(kernel, seed=job.rng, **start).kernel)
    first = jax.tree.map(lambda leaf: leaf[0], starts.value) if starts.each else starts.value
    inner = tune(kernel.kernel, seed=job.rng, init=first).kernel
    return dataclasses.replace(job, kernel=eqx.tree_at(lambda k: k.kernel, kernel, inner))
