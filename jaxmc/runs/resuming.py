"""Going on from a run file, or only reading it."""

import operator
import os
from typing import Any

import jax
import numpy as np

from jaxmc._checks import whole_number
from jaxmc._memory import tree_bytes
from jaxmc.engine import hosts
from jaxmc.engine.chunk import Chain, Observer, find_traps
from jaxmc.engine.devices import Devices, choose_devices
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import over_betas
from jaxmc.io.run_files import run_file
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.results.ensemble import from_job
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute
from jaxmc.runs.options import Resources, Saving, picked
from jaxmc.runs.stages.sequence import replayed

_PIECE_BYTES = 2**28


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
    split: int = 1,
) -> Run:
    """Go on with a run file. The bits equal an unbroken run's.

    A file holds no code. So pass again whatever held yours; what does not match is refused.

    Args:
        path: The run file, which is brought up to date.
        kernel: The run's kernel, if it holds code of your own.
        steps: The total of records to reach; by default the planned one.
        observe: The run's own, if it had one.
        init: One position, if that is of a class of your own.
        seed: The run's generator, if that is of a class of your own.
        max_seconds, checkpoint_seconds, devices, progress, split: As for `sample`; it need not be
            the same as before.

    Returns:
        The whole `Run`, with the earlier records too.
    """
    resources = picked(Resources, locals())
    with hosts.together():
        os.stat(path)  # before a lock is put beside a file that is not there
    with checkpoints(Saving(path, True, checkpoint_seconds)) as keeper:
        with hosts.together():
            job = _read(path, kernel, init, seed, observe)
            has_observed = run_file.read_header(path)["observed"]
        if has_observed != (observe is not None):
            raise ValueError(
                f"{path}: pass observe to jaxmc.resume if, and only if, the run had one"
            )
        if steps is not None:
            done = job.progress.recorded if job.progress else 1
            total = whole_number("steps, the total,", steps, least=done)
            job = job.with_settings(steps=total, until_error=None)
        return execute(job, keeper, resources)


def load(
    path: str | os.PathLike[str],
    kernel: Kernel | None = None,
    *,
    init: PyTree = None,
    seed: Generator | None = None,
) -> Run:
    """Read a run file, and simulate nothing.

    Args:
        path: The run file.
        kernel, init, seed: As for `resume`.

    Returns:
        The `Run` as it was last saved.
    """
    job = _read(path, kernel, init, seed, None)
    if job.progress is None:
        raise ValueError(f"{path} was stopped before its first step: resume it")
    traps = _traps(over_betas(job.kernel), job.progress.chains)
    return from_job(Run, job, traps, choose_devices(None))


def _read(path: run_file.Path, kernel: Kernel | None, *code: Any) -> Job:
    """`kernel` is the one that `sample` was given, or the one that its stages made of it."""
    if kernel is not None:
        kernel = replayed(kernel, run_file.read_header(path)["choices"])
    return run_file.read(path, kernel, *code)


def _traps(kernel: Kernel, chains: Chain) -> dict[str, np.ndarray]:
    """A few chains at a time, since the run may have had more devices."""
    count = len(chains.counts[0].low)
    most = max(1, count * _PIECE_BYTES // tree_bytes(chains))
    found = [
        jax.device_get(find_traps(kernel, jax.tree.map(operator.itemgetter(rows), chains.state), 1))
        for rows in (slice(at, at + most) for at in range(0, count, most))
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)
