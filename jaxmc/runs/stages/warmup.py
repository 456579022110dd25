"""`warmup="auto"`: pilots from hot and cold starts, until they agree."""

from typing import Any

import jax
import numpy as np

from jaxmc.engine.job import Job
from jaxmc.engine.starts import Starts
from jaxmc.rng import Generator
from jaxmc.runs.stages.pilots import Pilots

_CHAINS, _RECORDS, _LONGEST = 32, 16, 2**22


def is_wanted(job: Job) -> bool:
    return job.settings.warmup is None


def advanced(job: Job, pilots: Pilots) -> tuple[Job, int]:
    """Double the pilots' length until their last halves agree; then warm up for twice that."""

    def last_half(start: str, rng: Generator, length: int) -> Any:
        pilot = Job(job.kernel, None, rng, Starts(start, each=False), job.settings)
        times = {"steps": _RECORDS, "warmup": length // 2, "thin": length // (2 * _RECORDS)}
        run = pilots.run(f"from a {start} start", pilot.with_settings(chains=_CHAINS, **times))
        return jax.device_get(run.trace)

    hot_rng, cold_rng = job.rng.split(3)[2].split(2)
    length = 16 * _RECORDS
    while length <= _LONGEST:
        hot, cold = last_half("hot", hot_rng, length), last_half("cold", cold_rng, length)
        if all(_agree(hot[name], cold[name]) for name in hot):
            return job.with_settings(warmup=2 * length), 2 * length
        length *= 2
    raise ValueError(f"hot and cold starts still disagree after {_LONGEST:,} steps: set warmup")


def _agree(hot: np.ndarray, cold: np.ndarray) -> bool:
    a, b = hot.mean(1, float), cold.mean(1, float)
    error = np.hypot(a.std(0), b.std(0)) / len(a) ** 0.5
    return bool(np.all(abs(a.mean(0) - b.mean(0)) <= 3 * error))
