"""`tune=True`: the step sizes of the update."""

import dataclasses

import equinox as eqx
import jax

from jaxmc.engine.job import Job
from jaxmc.mcmc.auto.kernel import self_tuning_parts
from jaxmc.mcmc.kernel import step_sizes
from jaxmc.methods.base import AdaptiveMethod
from jaxmc.runs.stages.pilots import Pilots


def is_wanted(job: Job) -> bool:
    is_done = self_tuning_parts(job.kernel) and not step_sizes(job.kernel)
    return job.settings.tune and not is_done


def advanced(job: Job, pilots: Pilots) -> tuple[Job, bool]:
    from jaxmc.tuning.fitting import tune  # optax is slow to load, and most runs need none

    kernel, starts = job.kernel, job.starts
    if isinstance(kernel, AdaptiveMethod):
        first = jax.tree.map(lambda leaf: leaf[0], starts.value) if starts.each else starts.value
        inner = tune(kernel.kernel, seed=job.rng, init=first).kernel
        kernel = eqx.tree_at(lambda method: method.kernel, kernel, inner)
    else:
        start = {"init_each" if starts.each else "init": starts.value}
        kernel = tune(kernel, seed=job.rng, **start).kernel
    return dataclasses.replace(job, kernel=kernel), True
