"""`sample`: from a kernel to a run."""

import json
import os
from collections.abc import Mapping
from typing import Any

from jaxmc._checks import real_array, whole_number
from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import Devices
from jaxmc.engine.job import Job, Settings
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.starts import checked_starts
from jaxmc.lattice.updates.kernel import check_models
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import conserved_by, default_warmup
from jaxmc.mcmc.gradients import refuse_tracing
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.nesting import buried_method, require_outermost
from jaxmc.methods.base import Learner
from jaxmc.results.run import Run
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.execution import execute


class Guess(int):
    """A warm-up that is ours and not the user's, so that a run may lengthen it."""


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
            ordered in one direction for all.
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

    Returns:
        A `Run`. Print it for a table, or take one result with `run.estimate(name)`.

    >>> import jaxmc
    >>> model = jaxmc.models.Ising(shape=(16, 16), beta=0.3)
    >>> run = sample(jaxmc.lattice.Metropolis(model), chains=64, steps=500, seed=1)
    >>> run.trace["energy"].shape
    (64, 500)
    """
    job = new_job(
        kernel,
        chains=chains,
        steps=steps,
        seed=seed,
        warmup=warmup,
        check_start=check_start,
        thin=thin,
        init=init,
        init_each=init_each,
        observe=observe,
        tune=tune,
        bins=bins,
        until_error=until_error,
        notes=notes,
    )
    with checkpoints(out, checkpoint_seconds, may_exist=overwrite) as keeper:
        return execute(job, keeper, devices, split, progress, max_seconds)


def new_job(
    kernel: Kernel,
    *,
    chains: int,
    steps: int,
    seed: Seed | Generator,
    warmup: int | str | None = None,
    check_start: bool,
    thin: int,
    init: PyTree,
    init_each: PyTree,
    observe: Observer | None,
    tune: bool,
    bins: int | None,
    until_error: tuple[str, float] | None = None,
    notes: Mapping[str, Any] | None = None,
) -> Job:
    """From the arguments of `sample`, which it checks."""
    over_betas(kernel)
    require_outermost(kernel, buried_method(kernel))  # in a kernel of the user's own
    refuse_tracing((kernel, init, init_each, seed))
    rng = as_generator(seed)
    check_models(kernel, rng)
    chains = whole_number("chains", chains, least=1)
    steps = whole_number("steps", steps, least=1)
    thin = whole_number("thin", thin, least=1, most=2**31 - 1)
    if observe is not None and not callable(observe):
        raise TypeError("observe must be a function from a position to a dictionary of arrays")
    starts = checked_starts(kernel, chains, init, init_each)
    is_ours = warmup is None or warmup == "auto" or isinstance(warmup, Guess)
    warmup = default_warmup(kernel, starts.value) if warmup is None else warmup
    if until_error is not None:
        if not isinstance(until_error, tuple) or len(until_error) != 2:
            raise TypeError('until_error must be a name and an error, such as ("energy", 1e-4)')
        until_error = until_error[0], float(real_array("until_error", until_error[1], above=0))
    settings = Settings(
        chains=chains,
        steps=steps,
        warmup=None if warmup == "auto" else whole_number("warmup", warmup, least=0),
        thin=thin,
        bins=None if bins is None else whole_number("bins", bins, least=2),
        until_error=until_error,
        tune=tune,
        notes=json.loads(json.dumps(dict(notes or {}))),
        check_start=bool(check_start) and not conserved_by(kernel),
        extend_warmup=bool(is_ours),
    )
    job = Job(kernel, observe, rng, starts, settings)
    return kernel.prepared(job) if isinstance(kernel, Learner) else job
