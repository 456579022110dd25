"""The rounds in which an `AutoHMC` learns. The chains go on from where each leaves them."""

import functools
import time

from jaxmc.engine.job import Job
from jaxmc.mcmc.auto.kernel import is_untuned
from jaxmc.mcmc.capabilities import USUAL_WARMUP
from jaxmc.runs.stages.pilots import Pilots, with_kernel


def is_wanted(job: Job) -> bool:
    return is_untuned(job.kernel)


def advanced(job: Job, pilots: Pilots) -> tuple[Job, bool | None]:
    from jaxmc.tuning.auto.learning import after_round  # optax is slow to load

    job = after_round(job, pilots.run, functools.partial(pilots.go_on, time.monotonic()))
    if is_wanted(job):
        return job, None
    job = job.with_settings(warmup=job.settings.warmup or 0)  # "auto" too takes what was learned
    # It cannot tell how long swaps or other parts take, so with those the warm-up is the usual.
    return with_kernel(job, job.kernel, USUAL_WARMUP), True


def completed(job: Job, pilots: Pilots) -> Job:
    """For another stage's pilot."""
    while is_wanted(job):
        job = advanced(job, pilots)[0]
    return job
