"""`compile_for`: what a run would need of an accelerator, from that accelerator's compiler."""

import dataclasses

import jax.numpy as jnp

from jaxmc._checks import one_of, whole_number
from jaxmc._memory import tree_bytes
from jaxmc._xla import hlo, targets
from jaxmc.engine.chunk import Observer
from jaxmc.engine.devices import groups_of
from jaxmc.engine.plan import make_plan, trace_bytes
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.auto.kernel import require_tuned
from jaxmc.mcmc.kernel import PyTree, step_sizes, with_step_sizes
from jaxmc.mcmc.parameters import holding, ladder_size
from jaxmc.rng import Generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.options import Sampling, new_job, picked
from jaxmc.runs.stages import blend, ladder


@dataclasses.dataclass(frozen=True)
class Footprint:
    """What the compiler made of a run's sampling loop. Nothing in it was measured on a device."""

    target: str
    """The device that it was compiled for."""
    launches_per_step: float
    """Kernels and copies of one block, with measuring; on a TPU, the operations of its program."""
    launches_per_call: int
    """Those outside the loop, which come once in `steps_per_call`."""
    steps_per_call: int
    """The steps that one call of the compiled loop takes."""
    host_waits_per_step: float
    """How often a GPU stops until the host has read the test of a loop or a branch."""
    open_loops_per_step: float
    """Loops whose length depends on the data. Launches and waits count one pass of each."""
    device_bytes: int
    """The most that one device holds: states, records on their way, and temporaries."""
    temporary_bytes: int
    """Of the sampling loop, for one block."""
    host_bytes: int
    """For the trace, with the copies that saving and analysis make."""
    blocks: int
    """Into how many the chains are cut, to run one after another or on several devices."""
    chains_per_block: int
    """How many chains one call steps together."""
    program: str = dataclasses.field(repr=False)
    """The optimised HLO."""


def compile_for(
    kernel: Kernel,
    target: str,
    *,
    chains: int,
    steps: int = 1,
    seed: Seed | Generator = 0,
    check_start: bool = True,
    thin: int = 1,
    init: PyTree = None,
    init_each: PyTree = None,
    observe: Observer | None = None,
    tune: bool = False,
    bins: int | None = None,
    devices: int | None = None,
    split: int = 1,
) -> Footprint:
    """Compile what `sample` would run on an accelerator, and run nothing.

    It needs the extra `jaxmc[compile]`, and no device. A run that would not fit raises the
    `MemoryError` that it would raise there.

    Args:
        kernel, chains, steps, seed, check_start, thin, init, init_each, observe, tune, bins, split:
            As for `sample`.
        target: "h100", "a100", or the TPU "v5e".
        devices: Their number; by default `split`.

    Returns:
        A `Footprint`.
    """
    one_of("target", target, targets.TARGETS)
    split = whole_number("split", split, least=1, most=targets.MOST_DEVICES)
    devices = whole_number("devices", split if devices is None else devices, least=split)
    job = new_job(kernel, picked(Sampling, locals()))
    require_tuned(kernel, "in compile_for")
    if blend.is_wanted(job) or ladder.is_wanted(job):
        raise ValueError(
            "an auto update or a ladder of rungs needs pilot runs, and compiling runs nothing"
        )
    job = dataclasses.replace(job, kernel=_as_if_tuned(kernel)) if tune else job
    with targets.absent_devices(target, split) as group:
        groups = groups_of(kernel, job.rng, [group[k % split] for k in range(devices)], split)
        plan = make_plan(job, groups, targets.usable_bytes(target))
    assert plan.program is not None
    text, memory = plan.program.as_text() or "", plan.program.memory_analysis()
    work, taken = hlo.work_of(text, on_tpu=target == "v5e"), plan.fixed_records(thin) * thin
    around = sum(times == 1 for times in work.launches.values()) if taken > 1 else 0
    return Footprint(
        target=target,
        launches_per_step=(work.launches.total() - around) / taken,
        launches_per_call=around,
        steps_per_call=taken,
        host_waits_per_step=work.waits / taken,
        open_loops_per_step=work.open_loops / taken,
        device_bytes=plan.device_bytes,
        temporary_bytes=memory.temp_size_in_bytes,  # type: ignore[union-attr]
        host_bytes=trace_bytes(chains * tree_bytes(plan.record), steps, bins),
        blocks=plan.blocks,
        chains_per_block=plan.block_size,
        program=text,
    )


def _as_if_tuned(kernel: Kernel) -> Kernel:
    """Tuning gives each beta a step size of its own."""
    if (betas := ladder_size(kernel)) is None:
        return kernel
    sizes = [(size, jnp.stack([size.rung(0).value] * betas)) for size in step_sizes(kernel)]
    return with_step_sizes(kernel, [holding(*pair, per_beta=True) for pair in sizes])
