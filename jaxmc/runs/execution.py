"""The course of a job, new or resumed: checks, stages, the driver, and warnings."""

import math

import numpy as np

from jaxmc._checks import real_array, warn
from jaxmc.engine import hosts
from jaxmc.engine.devices import choose_groups
from jaxmc.engine.job import Job
from jaxmc.engine.progress import Forecast, progress_bar
from jaxmc.results.run import Run
from jaxmc.runs.checkpoints import Checkpoints
from jaxmc.runs.driving import Drive
from jaxmc.runs.options import Resources
from jaxmc.runs.stages.pilots import Pilots
from jaxmc.runs.stages.sequence import prepared


def execute(job: Job, keeper: Checkpoints | None, resources: Resources) -> Run:
    seconds = resources.max_seconds
    limit = math.inf if seconds is None else float(real_array("max_seconds", seconds, above=0))
    with hosts.together():
        groups = choose_groups(job.kernel, job.rng, resources.devices, resources.split)
        drive = Drive(job, groups)  # before anything is saved or prepared
    hosts.warn_of_idle_gpus()
    if weakness := job.rng.weakness():
        warn(f"the generator is known to be weak, and can bias results: {weakness}")
    forecast = Forecast(lambda message: resources.tell(resources.label + message), limit)
    with progress_bar(resources.progress) as show:

        def report(phase: str, taken: int, total: int) -> None:
            resources.listener(phase)
            if not job.settings.until_error and hosts.is_leader():
                forecast(phase, taken, total)
            show(resources.label + phase, taken, total)

        pilots = Pilots(groups, report, allowed_seconds=limit / 2)
        if job.progress is None and (ready := prepared(job, pilots, keeper)) is not job:
            with hosts.together():
                drive = Drive(ready, groups)
        run = drive.run(report, keeper, limit - pilots.spent_seconds)
    _warn_of_trouble(run)
    return run


def _warn_of_trouble(run: Run) -> None:
    for name, where in run.trapped.items():
        caught = np.flatnonzero(where.reshape(len(where), -1).any(1))
        listed = ", ".join(map(str, caught[:8])) + (", …" if len(caught) > 8 else "")
        warn(
            f"{len(caught)} of {len(where)} chains ({listed}) are {name}; estimates are unreliable"
            + "; to follow a quench, use jaxmc.evolve"
            * (not run.warmup and name.startswith("stuck"))
        )
    if run.clipped.any():
        warn(
            f"the acceptance rule's constant or bound is wrong: in {run.clipped.sum():,} moves it "
            "gave too high a probability, and Metropolis' rule stood in: the target is still right"
        )
