"""The course of a job, new or resumed: checks, pilots, the driver, and warnings."""

import dataclasses
import math
import warnings

import jax
import numpy as np

from jaxmc._checks import real_array
from jaxmc.ensemble import Run
from jaxmc.ensemble.driver import Driver
from jaxmc.ensemble.job import Job
from jaxmc.ensemble.plan import Devices
from jaxmc.ensemble.progress import progress_bar
from jaxmc.ensemble.starts import Starts
from jaxmc.runs.checkpoints import Checkpoints
from jaxmc.tuning import tune

_PILOT_CHAINS, _PILOT_RECORDS, _LONGEST_PILOT = 32, 16, 2**22


def execute(
    job: Job,
    keeper: Checkpoints | None,
    devices: Devices,
    progress: bool | None,
    seconds: float | None,
) -> Run:
    limit = math.inf if seconds is None else float(real_array("max_seconds", seconds, above=0))
    driver = Driver(job, devices)
    if weakness := job.rng.weakness():
        _warn(f"the generator is known to be weak, and can bias results: {weakness}")
    if job.progress is None:
        if keeper:
            keeper.save(job)
        # Tuning and pilots depend on the job alone, so one that is stopped in them does them again.
        if job.settings.tune or job.settings.warmup is None:
            job = _tuned(job) if job.settings.tune else job
            job = _with_warmup(job, devices) if job.settings.warmup is None else job
            driver = Driver(job, devices)
    settings = job.settings
    with progress_bar((settings.warmup or 0) + settings.steps * settings.thin, progress) as report:
        run = driver.run(report, keeper, limit)
    for name, where in run.trapped.items():
        caught = np.flatnonzero(where.reshape(len(where), -1).any(1))
        listed = ", ".join(map(str, caught[:8])) + (", …" if len(caught) > 8 else "")
        _warn(
            f"{len(caught)} of {len(where)} chains ({listed}) are {name}; estimates are unreliable"
        )
    if run.clipped.any():
        _warn(
            f"the acceptance rule's constant or bound is wrong: in {run.clipped.sum():,} moves it "
            "gave too high a probability, and Metropolis' rule stood in: the target is still right"
        )
    return run


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)


def _tuned(job: Job) -> Job:
    start = {"init_each" if job.starts.each else "init": job.starts.value}
    return dataclasses.replace(job, kernel=tune(job.kernel, seed=job.rng, **start).kernel)


def _with_warmup(job: Job, devices: Devices) -> Job:
    """Double the pilots' length until their last halves agree; then warm up for twice that."""
    rngs = job.rng.split(3)[2].split(2)
    length = 16 * _PILOT_RECORDS
    while length <= _LONGEST_PILOT:
        short = {
            "chains": _PILOT_CHAINS,
            "steps": _PILOT_RECORDS,
            "bins": None,
            "until_error": None,
        }
        settings = dataclasses.replace(
            job.settings,
            warmup=length // 2,
            thin=length // (2 * _PILOT_RECORDS),
            **short,  # type: ignore[arg-type]
        )
        pilots = (
            Job(job.kernel, None, rng, Starts(s, False), settings)
            for s, rng in zip(("hot", "cold"), rngs, strict=True)
        )
        hot, cold = (
            jax.device_get(Driver(pilot, devices).run(lambda *_: None).trace) for pilot in pilots
        )
        if all(_agree(hot[name], cold[name]) for name in hot):
            return dataclasses.replace(
                job, settings=dataclasses.replace(job.settings, warmup=2 * length)
            )
        length *= 2
    raise ValueError(
        f"hot and cold starts still disagree after {_LONGEST_PILOT:,} steps: set warmup"
    )


def _agree(hot: np.ndarray, cold: np.ndarray) -> bool:
    a, b = hot.mean(1, float), cold.mean(1, float)
    error = np.hypot(a.std(0), b.std(0)) / len(a) ** 0.5
    return bool(np.all(abs(a.mean(0) - b.mean(0)) <= 3 * error))
