"""Compiling the programs of later runs, while an earlier one compiles or samples."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import jax
import numpy as np

from jaxmc._machine import cores
from jaxmc._xla.settings import for_any_thread
from jaxmc.engine.blocks import Blocks
from jaxmc.engine.chunk import split
from jaxmc.engine.devices import choose_groups
from jaxmc.engine.job import Job
from jaxmc.engine.plan import make_plan
from jaxmc.mcmc import Kernel
from jaxmc.runs.options import Resources, Sampling, new_job
from jaxmc.runs.stages import blend, ladder

K = TypeVar("K")

_MOST_THREADS = 4  # tracing holds Python's lock, so more would only wait for it


@contextlib.contextmanager
def compiling_ahead(
    runs: Mapping[K, tuple[Kernel, Sampling]], resources: Resources
) -> Iterator[Callable[[K], None]]:
    """Gives a function to call before each run, lest it compile what is being compiled.

    A fault is left for the run itself to meet. Several processes must plan together, and do so
    in the main thread alone.
    """
    pool, work = ThreadPoolExecutor(min(cores(), _MOST_THREADS)), for_any_thread(_rehearse)
    wanted = runs if jax.process_count() == 1 else {}
    jobs = {}
    for key, run in wanted.items():  # in threads, each might compile what their checks share
        with contextlib.suppress(Exception):
            jobs[key] = new_job(*run)
    futures = {key: pool.submit(work, job, resources) for key, job in jobs.items()}

    def wait_for(key: K) -> None:
        if key in futures and not futures[key].cancel():
            wait([futures[key]])

    try:
        yield wait_for
    finally:
        pool.shutdown(cancel_futures=True)


def _rehearse(job: Job, resources: Resources) -> None:
    """Start one block and take no step. A large run would gain little, and lose memory."""
    groups = choose_groups(job.kernel, job.rng, resources.devices, resources.split)
    if not groups[0].is_cpu or blend.is_wanted(job) or ladder.is_wanted(job):
        return
    plan = make_plan(job, groups)._replace(blocks=1, workers=1)
    if plan.is_small:
        indices = np.arange(min(plan.block_size, job.settings.chains))
        block = Blocks(*job.stepped(), plan, indices, job.settings.thin)
        block.begin(job.starts, split(job.rng, job.settings.chains))
        block.advance(0, 1)
        block.traps()
