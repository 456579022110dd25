"""Going on from a run file, or only reading it."""

import dataclasses
import os

import jax

from jaxmc._checks import whole_number
from jaxmc.ensemble import Run
from jaxmc.ensemble.chunk import Observer, find_traps
from jaxmc.ensemble.ladder import over_betas
from jaxmc.ensemble.plan import Devices
from jaxmc.ensemble.run import as_run
from jaxmc.io.run_files import run_file
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute


def resume(
    path: str | os.PathLike[str],
    kernel: Kernel | None = None,
    *,
    steps: int | None = None,
    observe: Observer | None = None,
    init: PyTree = None,
    seed: Generator | None = None,
    max_seconds: float | None = None,
    checkpoint_seconds: float = 300,
    devices: Devices = None,
    progress: bool | None = None,
) -> Run:
    """Go on to the planned total of records, or to `steps`. The bits equal an unbroken run's.

    A file holds no code. So pass again whatever held yours: `kernel`, `observe`, an `init` of a
    class of your own, or as `seed` a generator of your own. One that does not match is refused.
    """
    os.stat(path)  # before a lock is put beside a file that is not there
    with checkpoints(path, checkpoint_seconds, may_exist=True) as keeper:
        job = run_file.read(path, kernel, init, seed)
        if run_file.read_header(path)["observed"] != (observe is not None):
            raise ValueError(
                f"{path}: pass observe to jaxmc.resume if, and only if, the run had one"
            )
        settings = job.settings
        if steps is not None:
            done = job.progress.recorded if job.progress else 1
            total = whole_number("steps, the total,", steps, least=done)
            settings = dataclasses.replace(settings, steps=total, until_error=None)
        job = dataclasses.replace(job, observe=observe, settings=settings)
        return execute(job, keeper, devices, progress, max_seconds)


def load(
    path: str | os.PathLike[str],
    kernel: Kernel | None = None,
    *,
    init: PyTree = None,
    seed: Generator | None = None,
) -> Run:
    """The run as it was last saved. The other arguments are as for `resume`."""
    job = run_file.read(path, kernel, init, seed)
    if job.progress is None:
        raise ValueError(f"{path} was stopped before its first step: resume it")
    return as_run(
        job, jax.device_get(find_traps(over_betas(job.kernel), job.progress.chains.state, 1))
    )
