"""Going on from a run file, or only reading it."""

import dataclasses
import math
import operator
import os
import time
from typing import NamedTuple

import jax
import numpy as np

from jaxmc._checks import one_of, whole_number
from jaxmc._memory import tree_bytes
from jaxmc._xla import compiled
from jaxmc.engine import hosts
from jaxmc.engine.chunk import Chain, Observer, find_traps
from jaxmc.engine.devices import Devices, choose_devices
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import over_betas
from jaxmc.io.run_files import run_file
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import PyTree
from jaxmc.results.ensemble import from_job, has_reached
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute
from jaxmc.runs.options import Resources, Saving, checked_wish, picked
from jaxmc.runs.stages.sequence import replayed

_PIECE_BYTES = 2**28


class Code(NamedTuple):
    """What a run file cannot hold."""

    kernel: Kernel | None = None
    init: PyTree = None
    seed: Generator | None = None
    observe: Observer | None = None


def resume(
    path: str | os.PathLike[str],
    kernel: Kernel | None = None,
    *,
    steps: int | None = None,
    until_error: tuple[str, float] | None = None,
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
        until_error: An observable's name and an error: go on until that is reliably reached, even
            if the run had ended. Only `steps`, if it is given, and `max_seconds` limit that.
        observe: The run's own, if it had one.
        init: One position, if that is of a class of your own.
        seed: The run's generator, if that is of a class of your own.
        max_seconds, checkpoint_seconds, devices, progress, split: As for `sample`; it need not be
            the same as before.

    Returns:
        The whole `Run`, with the earlier records too.
    """
    resources, code = picked(Resources, locals()), Code(kernel, init, seed, observe)
    return go_on(path, code, resources, checkpoint_seconds, steps, checked_wish(until_error))


def go_on(
    path: run_file.Path,
    code: Code,
    resources: Resources,
    checkpoint_seconds: float,
    steps: int | None,
    wish: tuple[str, float] | None = None,
) -> Run:
    with hosts.together():
        os.stat(path)  # before a lock is put beside a file that is not there
    limit = resources.max_seconds
    began = time.monotonic()
    with checkpoints(Saving(path, True, checkpoint_seconds)) as keeper:
        while True:
            with hosts.together():
                job = _read(path, code)
                has_observed = run_file.read_header(path)["observed"]
            if has_observed != (code.observe is not None):
                raise ValueError(
                    f"{path}: pass observe to jaxmc.resume if, and only if, the run had one"
                )
            longer = _extended(job, steps, wish)
            run = execute(longer, keeper, resources)
            left = math.inf if limit is None else limit - (time.monotonic() - began)
            is_open = wish and steps is None and run.steps == longer.settings.steps
            goes_on = is_open and left > 0 and not (keeper and keeper.is_interrupted())
            if not hosts.least(bool(goes_on and not has_reached(run, *wish)))[0]:  # type: ignore[misc]
                return run
            resources = dataclasses.replace(resources, max_seconds=limit and left)


def _extended(job: Job, steps: int | None, wish: tuple[str, float] | None) -> Job:
    """An open end is approached by doublings, since a trace needs its room beforehand."""
    done = job.progress.recorded if job.progress else 0
    if steps is not None:
        steps = whole_number("steps, the total,", steps, least=max(done, 1))
    if wish and done:
        run = from_job(Run, job, {}, choose_devices(None))
        if hosts.least(has_reached(run, one_of("observable", wish[0], run.names), wish[1]))[0]:
            return job.with_settings(steps=done)
    if wish and steps is None:
        steps = max(job.settings.steps, 1 << (3 * done // 2).bit_length())
    return job if steps is None else job.with_settings(steps=steps, until_error=wish)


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
    job = _read(path, Code(kernel, init, seed))
    if job.progress is None:
        raise ValueError(f"{path} was stopped before its first step: resume it")
    traps = _traps(over_betas(job.kernel), job.progress.chains)
    return from_job(Run, job, traps, choose_devices(None))


def _read(path: run_file.Path, code: Code) -> Job:
    """The kernel is the one that `sample` was given, or the one that its stages made of it."""
    if code.kernel is not None:
        code = code._replace(kernel=replayed(code.kernel, run_file.read_header(path)["choices"]))
    return run_file.read(path, *code)


def _traps(kernel: Kernel, chains: Chain) -> dict[str, np.ndarray]:
    """A few chains at a time, since the run may have had more devices."""
    count = len(chains.counts[0].low)
    most = max(1, count * _PIECE_BYTES // tree_bytes(chains))
    look = compiled(find_traps, runs_once=False)
    found = [
        jax.device_get(look(kernel, jax.tree.map(operator.itemgetter(rows), chains.state), 1))
        for rows in (slice(at, at + most) for at in range(0, count, most))
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)
