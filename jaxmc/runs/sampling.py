"""`sample`: from a kernel to a run."""

import os
from collections.abc import Mapping
from typing import Any

from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import Devices
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute
from jaxmc.runs.options import Resources, Sampling, Saving, new_job, picked


def sample(
    kernel: Kernel,
    *,
    chains: int,
    steps: int,
    seed: Seed | Generator,
    warmup: int | str | None = None,
    check_start: bool = True,
    thin: int = 1,
    init: PyTree = None,
    init_each: PyTree = None,
    observe: Observer | None = None,
    tune: bool = False,
    bins: int | None = None,
    until_error: tuple[str, float] | None = None,
    max_seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint_seconds: float = 300,
    notes: Mapping[str, Any] | None = None,
    devices: Devices = None,
    progress: bool | None = None,
    split: int = 1,
    groups: int | None = None,
) -> Run:
    """Run independent chains of `kernel`, and record observables.

    It cannot be differentiated. For derivatives of averages, hand its samples to
    `jaxmc.expectation`.

    Args:
        kernel: What moves one chain, such as `jaxmc.lattice.Metropolis(model)`.
        chains: How many. With several betas, each beta gets this many.
        steps: Records a chain.
        seed: An integer or `jax.random` key for Philox, or any generator. A chain's numbers depend
            on the seed and its index alone.
        warmup: Steps before the first recorded one. By default the kernel's own guess, up to
            50,000; if it has none, 1000. On a lattice, "auto" lets pilots run until hot and cold
            starts agree. Unless it is a number, it doubles while the start is not forgotten, up to
            32 times its length and 200,000 steps.
        check_start: Test that the chains forget their start; if they do not, the status says so.
        thin: Steps for each record.
        init: Where all chains start: a position, or on a lattice "hot", "cold" or "up". The
            default, "cold", is ordered in a direction that each chain draws for itself; "up" is
            ordered in one direction for all. Particles take a `Box`, "cold" or "hot".
        init_each: Instead, a position for every chain, such as an earlier run's `positions`.
        observe: From a position to a dictionary of further things to record.
        tune: First tune the kernel's step sizes, as `jaxmc.tune` does by default.
        bins: Keep between this many and twice as many bins a chain, instead of every record.
        until_error: An observable's name and an error: stop early once it is reliably reached.
        max_seconds: Stop early after this time.
        out: A run file to write: at the start, at the end, every `checkpoint_seconds`, on Ctrl-C
            and on SIGTERM. It must not exist, unless `overwrite`.
        overwrite: Whether `out` may exist.
        checkpoint_seconds: The time between two writes of `out`.
        notes: Anything that JSON can hold, to keep with the run.
        devices: How many local devices to use, or which, or a `Mesh` of them. By default, all,
            unless JAX has been given a default device.
        progress: Whether to show a bar. By default, only on a terminal.
        split: Cut each lattice into this many slabs, on as many devices. Further devices share the
            chains.
        groups: For very many short chains: start them in this many groups of consecutive chains,
            such as 32 for 1024. Nested R-hat then tells whether they have forgotten their starts.
            `init_each` has one position for each group.

    Returns:
        A `Run`. Print it for a table, or take one result with `run.estimate(name)`.

    >>> import jaxmc
    >>> model = jaxmc.models.Ising(shape=(16, 16), beta=0.3)
    >>> run = sample(jaxmc.lattice.Metropolis(model), chains=64, steps=500, seed=1)
    >>> run.trace["energy"].shape
    (64, 500)
    """
    given = locals()
    return begin(kernel, picked(Sampling, given), picked(Saving, given), picked(Resources, given))


def begin(kernel: Kernel, sampling: Sampling, saving: Saving, resources: Resources) -> Run:
    job = new_job(kernel, sampling)
    samples, start = describe(kernel).listed_samples, job.starts.value
    if samples and samples > job.settings.chains and (start is None or isinstance(start, str)):
        raise ValueError(f"the couplings hold {samples} samples: run at least that many chains")
    with checkpoints(saving) as keeper:
        return execute(job, keeper, resources)
