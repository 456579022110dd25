"""Going on from a run file, or only reading it."""

import dataclasses
import operator
import os

import jax
import numpy as np

from jaxmc._checks import whole_number
from jaxmc._memory import tree_bytes
from jaxmc.engine import hosts
from jaxmc.engine.chunk import Chain, Observer, find_traps
from jaxmc.engine.devices import Devices, choose_devices
from jaxmc.engine.ladder import over_betas
from jaxmc.io.run_files import run_file
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.results.run import Run, as_run
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute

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
    with hosts.together():
        os.stat(path)  # before a lock is put beside a file that is not there
    with checkpoints(path, checkpoint_seconds, may_exist=True) as keeper:
        with hosts.together():
            job, header = run_file.read(path, kernel, init, seed), run_file.read_header(path)
        if header["observed"] != (observe is not None):
            raise ValueError(
                f"{path}: pass observe to jaxmc.resume if, and only if, the run had one"
            )
        settings = job.settings
        if steps is not None:
            done = job.progress.recorded if job.progress else 1
            total = whole_number("steps, the total,", steps, least=done)
            settings = dataclasses.replace(settings, steps=total, until_error=None)
        job = dataclasses.replace(job, observe=observe, settings=settings)
        return execute(job, keeper, devices, split, progress, max_seconds)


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
    job = run_file.read(path, kernel, init, seed)
    if job.progress is None:
        raise ValueError(f"{path} was stopped before its first step: resume it")
    return as_run(job, _traps(over_betas(job.kernel), job.progress.chains), choose_devices(None))


def _traps(kernel: Kernel, chains: Chain) -> dict[str, np.ndarray]:
    """A few chains at a time, since the run may have had more devices."""
    count = len(chains.counts[0].low)
    most = max(1, count * _PIECE_BYTES // tree_bytes(chains))
    found = [
        jax.device_get(find_traps(kernel, jax.tree.map(operator.itemgetter(rows), chains.state), 1))
        for rows in (slice(at, at + most) for at in range(0, count, most))
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)
