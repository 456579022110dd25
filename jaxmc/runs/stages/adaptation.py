"""The rounds in which a method learns its weights, or its steps in beta."""

import itertools
import time
from typing import Any

from jaxmc.engine.job import Job
from jaxmc.engine.starts import Starts
from jaxmc.mcmc import Kernel
from jaxmc.methods.base import MOST_PILOTS, MOST_ROUNDS, AdaptiveMethod, Pilot
from jaxmc.results.run import Run
from jaxmc.runs.stages.pilots import Pilots


def is_wanted(job: Job) -> bool:
    return isinstance(job.kernel, AdaptiveMethod)


def advanced(job: Job, pilots: Pilots) -> tuple[Job, int | None]:
    """One round. The choice is their number."""
    method: Any = job.kernel
    if not method.learned.is_final:
        began = time.monotonic()
        job = method.after_round(job, _pilot_of(job, method.rounds, pilots))
        method = job.kernel
        if pilots.go_on(began, bool(method.learned.is_final)):
            return job, None
    return method.frozen(job), method.rounds


def _pilot_of(job: Job, done: int, pilots: Pilots) -> Pilot:
    """Each of a round's runs has a generator of its own, on a branch that the job does not use."""
    rngs = job.rng.split(4)[3].split(MOST_ROUNDS)[done].split(MOST_PILOTS)
    numbers = itertools.count()

    def pilot(
        kernel: Kernel, starts: Starts, records: int, thin: int, chains: int | None = None
    ) -> Run:
        own = Job(kernel, job.observe, rngs[next(numbers)], starts, job.settings)
        sizes = {"chains": chains or job.settings.chains, "steps": records, "thin": thin}
        return pilots.run(f"learning, round {done + 1}", own.with_settings(**sizes, warmup=0))

    return pilot
