"""The one list of stages, and the loop that takes a new job through them.

A stage depends on the job alone. So one that is cut off is done again, with the same result.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxmc.engine import hosts
from jaxmc.engine.job import Job
from jaxmc.mcmc import Kernel
from jaxmc.runs.checkpoints import Checkpoints, Interrupted
from jaxmc.runs.stages import adaptation, blend, groups, ladder, self_tuning, tuning, warmup
from jaxmc.runs.stages.pilots import Pilots


class Stage(NamedTuple):
    is_wanted: Callable[[Job], bool]
    advanced: Callable[[Job, Pilots], tuple[Job, Any]]
    """One turn: the job after it, and what was chosen, or None if the stage goes on."""
    replayed: Callable[[Kernel, Any], Kernel] = lambda kernel, _: kernel
    """For a choice that changes what the kernel is made of: that change, without pilots."""


STAGES = {
    "blend": Stage(blend.is_wanted, blend.advanced, blend.replayed),
    "ladder": Stage(ladder.is_wanted, ladder.advanced, ladder.replayed),
    "self-tuning": Stage(self_tuning.is_wanted, self_tuning.advanced),
    "tuning": Stage(tuning.is_wanted, tuning.advanced),
    "adaptation": Stage(adaptation.is_wanted, adaptation.advanced),
    "warm-up": Stage(warmup.is_wanted, warmup.advanced),
    "groups": Stage(groups.is_wanted, groups.advanced),
}


def prepared(job: Job, pilots: Pilots, keeper: Checkpoints | None) -> Job:
    """The job is saved first, and then between any two turns at which a checkpoint is due."""
    if keeper:
        keeper.save(job)
    for name, stage in STAGES.items():
        while name not in job.choices and stage.is_wanted(job):
            job, choice = stage.advanced(job, pilots)
            if choice is not None:
                job = dataclasses.replace(job, choices={**job.choices, name: choice})
            if keeper:
                _checkpoint(job, keeper)
    return job


def _checkpoint(job: Job, keeper: Checkpoints) -> None:
    goes_on, waits = hosts.least(not keeper.is_interrupted(), not keeper.is_due())
    if not (goes_on and waits):
        keeper.save(job)
    if not goes_on:
        raise Interrupted


def replayed(kernel: Kernel, choices: Mapping[str, Any]) -> Kernel:
    """What a run's stages made of the kernel that `sample` was given."""
    for name, stage in STAGES.items():
        kernel = stage.replayed(kernel, choices[name]) if name in choices else kernel
    return kernel
