"""The automatic warm-up: pilot runs from hot and cold starts, until they agree."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmc.ensemble.driver import Driver
from jaxmc.ensemble.job import Job
from jaxmc.ensemble.starts import Starts
from jaxmc.ensemble.teams import Team
from jaxmc.rng import Generator

_CHAINS, _RECORDS, _LONGEST = 32, 16, 2**22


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
