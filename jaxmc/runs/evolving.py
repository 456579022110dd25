"""`evolve`: an ensemble in time, from a start and through a schedule."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import warn, whole_number
from jaxmc._memory import require_memory, tree_bytes
from jaxmc._xla.settings import at_full_precision
from jaxmc.engine import chunk, hosts
from jaxmc.engine.blocks import Blocks
from jaxmc.engine.chunk import Chain, Observer
from jaxmc.engine.devices import Devices, choose_groups
from jaxmc.engine.job import Job
from jaxmc.engine.ladder import over_betas
from jaxmc.engine.plan import make_plan
from jaxmc.engine.progress import progress_bar
from jaxmc.engine.starts import sample_labels
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.auto.kernel import require_tuned
from jaxmc.mcmc.capabilities import HasBetas, HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import with_keys
from jaxmc.mcmc.parameters import betas_of, temperatures_at, tempered_parts, varied_in
from jaxmc.methods.scheduled import Scheduled, Timed
from jaxmc.models import relaxation
from jaxmc.results.evolution import Evolution
from jaxmc.results.export import beta_labels
from jaxmc.rng import Generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.options import Sampling, new_job
from jaxmc.runs.stages import blend

_USUAL_RECORDS, _CHUNK_UPDATES, _LONGEST = 48, 2**28, 2**31 - 1


def evolve(
    kernel: Kernel,
    *,
    chains: int,
    steps: int,
    seed: Seed | Generator,
    init: PyTree = None,
    init_each: PyTree = None,
    at: ArrayLike | str | None = None,
    warmup: int = 0,
    observe: Observer | None = None,
    devices: Devices = None,
    progress: bool | None = None,
) -> Evolution:
    """Follow an ensemble from its start: a quench, a hysteresis loop, or cooling in a field.

    A kernel with several betas, or with a model from `jaxmc.over`, is a *schedule*: its rungs are
    taken in turn, and each gets an equal share of the steps.

    Beside the kernel's own records, a model of spins gets `magnetization` with its sign, along the
    start "up"; `magnetization_vector`, if there are several components; `overlap`, the mean
    product of each spin with its value at time 0; and `domain_size`, the distance in cells at
    which the correlation of the order has fallen to half.

    Args:
        kernel: The update, which defines the dynamics. It must not be inside a method.
        chains: How many independent histories are averaged.
        steps: The length of each, in steps of `kernel`.
        seed, init_each, observe, devices, progress: As for `sample`.
        init: As for `sample`, but on a lattice it is "hot" by default. Particles start "cold".
        at: The times to record, from 0 to `steps`; or "log", for about 48 that are evenly spaced
            in the logarithm. By default those, or the end of each stage of a schedule.
        warmup: Steps on the first rung before time 0.

    Returns:
        An `Evolution`. Print it for a table, or take a curve with `estimate` or `curve`.

    >>> import jaxmc
    >>> kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((16, 16), beta=0.3))
    >>> evolve(kernel, chains=32, steps=8, seed=1, init="up", at=[0, 8]).estimate("overlap").shape
    (2,)
    """
    require_tuned(over_betas(kernel), "in evolve")
    if first_with(kernel, HasBetas) or first_with(kernel, HasReplicas):
        raise ValueError(
            "evolve follows the dynamics of an update: give it no method, and no replicas"
        )
    steps = whole_number("steps", steps, least=1, most=_LONGEST)
    warmup = whole_number("warmup", warmup, least=0, most=_LONGEST)
    if init is None and init_each is None and describe(kernel).is_system:
        init = "hot"
    scheduled, times = (
        (own := Scheduled(kernel, steps, warmup)),
        _times(at, steps, np.asarray(own.ends)),
    )
    job = new_job(scheduled, Sampling(chains, 1, seed, 0, False, 1, init, init_each, observe))
    if blend.is_wanted(job):
        raise ValueError("the update sets what a step of time means, so it cannot be left to auto")
    if weakness := job.rng.weakness():
        warn(f"the generator is known to be weak, and can bias results: {weakness}")
    with progress_bar(progress) as report:
        trace, positions = _follow(job, warmup, times, steps, devices, report)
    if (model := model_of(kernel)) and relaxation.CORRELATION in trace:
        correlations = trace.pop(relaxation.CORRELATION).astype(float)
        trace = {
            "domain_size": relaxation.domain_sizes(correlations, relaxation.distances(model))
        } | trace
    schedule: dict[str, Any] = (
        {"beta": beta_labels(np.ravel(betas_of(kernel)))} if tempered_parts(kernel) else {}
    )
    if describe(kernel).units():
        kelvins = temperatures_at(schedule["beta"], describe(kernel).boltzmann)
        schedule["temperature"] = np.array(kelvins)
    if varied := varied_in(kernel):
        schedule |= {name: np.array([x[name] for x in varied.of_rungs()]) for name in varied.names}
    schedule = {name: x[scheduled.rungs_at(times)] for name, x in schedule.items()}
    first = [name for name in ("energy", "magnetization", "abs_magnetization") if name in trace]
    trace = {name: trace[name] for name in (*first, *trace)}
    return Evolution(kernel, times, schedule, trace, positions, _shared_samples(job))


def logarithmic(steps: int, count: int = _USUAL_RECORDS) -> np.ndarray:
    return np.unique([0, *np.geomspace(1, steps, count).round().astype(int)])


def _times(at: Any, steps: int, ends: np.ndarray) -> np.ndarray:
    if at is None and len(ends) > 1:
        return np.append(0, ends).astype(int)
    if at is None or (isinstance(at, str) and at == "log"):
        return logarithmic(steps)
    times = np.asarray(at)
    if times.dtype.kind not in "iuf" or times.ndim > 1 or not times.size or (times % 1).any():
        raise TypeError(f'at must be "log" or a list of whole numbers of steps, not {at!r}')
    if times.min() < 0 or times.max() > steps:
        raise ValueError(
            f"at must lie between 0 and the {steps} steps, not {times.min():g} to {times.max():g}"
        )
    return np.unique(times).astype(int)


def _shared_samples(job: Job) -> np.ndarray | None:
    labels = sample_labels(job.kernel, job.starts, job.settings.chains)
    return None if labels is None or len(set(labels)) == len(labels) else labels


def _follow(
    job: Job,
    warmup: int,
    times: np.ndarray,
    steps: int,
    devices: Devices,
    report: Callable[..., None],
) -> tuple[dict[str, np.ndarray], PyTree]:
    kernel, chains, observe = job.kernel, job.settings.chains, job.observe
    job = dataclasses.replace(job, observe=None)
    with hosts.together():
        plan = make_plan(job, choose_groups(kernel, job.rng, devices, 1))
    blocks = Blocks(kernel, None, plan, hosts.own_chains(chains, plan.span), 1)
    blocks.begin(job.starts, chunk.split(job.rng, chains))
    most = int(
        np.clip(
            _CHUNK_UPDATES // (chains * describe(kernel).size), plan.fixed_records(1), plan.capacity
        )
    )

    def advance(now: int, then: int) -> None:
        for time in range(now, then, most):
            report("warming up" if time < 0 else "evolving", warmup + time, warmup + steps)
            blocks.advance(min(most, then - time), 1)
        blocks.settle()

    # A CPU takes ten times longer over products of several chains at once.
    batch = None if plan.groups[0].is_cpu else plan.batch
    advance(-warmup, 0)
    records, starts = list[Any](), blocks.copies(lambda block: block.state)
    for before, time in zip([0, *times], times, strict=False):
        advance(before, time)
        records.append(
            blocks.gather(
                lambda block, first: _measure(kernel, observe, block.state, first, batch),
                starts,
            )
        )
        if len(records) == 1:
            room = (
                3
                * len(times)
                * tree_bytes(records)
                * chains
                // len(next(iter(records[0].values())))
            )
            require_memory(
                room, f"{len(times):,} records of {chains:,} chains", "record at fewer times"
            )
    advance(times[-1], steps)
    trace = jax.tree.map(lambda *each: np.stack(each, 1), *records)
    ends = blocks.gather(lambda block: _positions(kernel, block, plan.batch))
    return hosts.all_chains((trace, ends), chains, plan.span)


@eqx.filter_jit
@at_full_precision
def _measure(
    kernel: Any, observe: Observer | None, states: Timed, starts: Timed, batch: int | None
) -> Any:
    def one(pair: tuple[Timed, Timed]) -> dict[str, Any]:
        rung = kernel.kernel.rung(pair[0].rung)
        record, model = chunk.measure(rung, observe, pair[0].inner), model_of(rung)
        return (
            relaxation.spin_records(model, *map(kernel.position, pair)) if model else {}
        ) | record

    return jax.lax.map(one, with_keys((states, starts)), batch_size=batch)


@eqx.filter_jit
def _positions(kernel: Kernel, block: Chain, batch: int) -> PyTree:
    return jax.lax.map(kernel.position, with_keys(block.state), batch_size=batch)
