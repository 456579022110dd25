"""Runs before the run: for the automatic warm-up, and for kernels that learn from them."""

import dataclasses
import itertools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmc._checks import warn
from jaxmc.engine import hosts
from jaxmc.engine.devices import Team
from jaxmc.engine.driver import Driver
from jaxmc.engine.job import Job
from jaxmc.engine.progress import progress_bar
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.methods.base import MOST_LESSONS, MOST_PILOTS, Learner, Pilot
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import Checkpoints, Interrupted

_CHAINS, _RECORDS, _LONGEST = 32, 16, 2**22

Report = Callable[[str, int, int], None]


def after_lessons(
    job: Job, teams: list[Team], keeper: Checkpoints | None, seconds: float, progress: bool | None
) -> Job:
    """The job once its kernel has learned. It is saved between lessons, to go on from there."""
    deadline, kernel = time.monotonic() + seconds, job.kernel
    assert isinstance(kernel, Learner)
    with progress_bar(progress) as report:
        while kernel.is_learning():
            job = kernel.after_lesson(job, _pilot_of(job, kernel.lessons, teams, report))
            kernel = job.kernel
            assert isinstance(kernel, Learner)
            has_time, goes_on, waits = hosts.least(
                time.monotonic() < deadline,
                not (keeper and keeper.is_interrupted()),
                not (keeper and keeper.is_due()),
            )
            if keeper and not (goes_on and waits):
                keeper.save(job)
            if not goes_on:
                raise Interrupted
            if not has_time and kernel.is_learning():
                warn("learning took half of max_seconds, and was cut short: errors will be larger")
                break
    return kernel.ready(job)


def _pilot_of(job: Job, lesson: int, teams: list[Team], report: Report) -> Pilot:
    """Each of a lesson's runs has a generator of its own, on a branch that the job does not use."""
    lessons, numbers = job.rng.split(4)[3].split(MOST_LESSONS), itertools.count()
    rngs = lessons[lesson].split(MOST_PILOTS)

    def pilot(
        kernel: Kernel, starts: Starts, records: int, thin: int, chains: int | None = None
    ) -> Run:
        settings = dataclasses.replace(
            job.settings,
            chains=chains or job.settings.chains,
            steps=records,
            thin=thin,
            warmup=0,
            until_error=None,
            check_start=False,
        )
        driver = Driver(Job(kernel, job.observe, rngs[next(numbers)], starts, settings), teams)
        return driver.run(lambda _, *steps: report(f"learning, round {lesson + 1}", *steps))

    return pilot


def with_warmup(job: Job, teams: list[Team]) -> Job:
    """Double the pilots' length until their last halves agree; then warm up for twice that."""
    hot_rng, cold_rng = job.rng.split(3)[2].split(2)
    length = 16 * _RECORDS
    while length <= _LONGEST:
        hot = _last_half(job, "hot", hot_rng, length, teams)
        cold = _last_half(job, "cold", cold_rng, length, teams)
        if all(_agree(hot[name], cold[name]) for name in hot):
            settings = dataclasses.replace(job.settings, warmup=2 * length)
            return dataclasses.replace(job, settings=settings)
        length *= 2
    raise ValueError(f"hot and cold starts still disagree after {_LONGEST:,} steps: set warmup")


def _last_half(job: Job, start: str, rng: Generator, length: int, teams: list[Team]) -> Any:
    settings = dataclasses.replace(
        job.settings,
        chains=_CHAINS,
        steps=_RECORDS,
        warmup=length // 2,
        thin=length // (2 * _RECORDS),
        bins=None,
        until_error=None,
        check_start=False,
    )
    pilot = Job(job.kernel, None, rng, Starts(start, each=False), settings)
    return jax.device_get(Driver(pilot, teams).run(lambda *_: None).trace)


def _agree(hot: np.ndarray, cold: np.ndarray) -> bool:
    a, b = hot.mean(1, float), cold.mean(1, float)
    error = np.hypot(a.std(0), b.std(0)) / len(a) ** 0.5
    return bool(np.all(abs(a.mean(0) - b.mean(0)) <= 3 * error))
