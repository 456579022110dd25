"""`jaxmc run --compile-for`: what a run would need of an accelerator."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from jaxmc.cli.output import report

if TYPE_CHECKING:
    from jaxmc import Footprint


def prepare(distributed: bool) -> None:
    """Before JAX's first computation, so that it opens no device that this machine may have."""
    if distributed:
        raise ValueError("--compile-for runs nothing: give the job's devices with --devices alone")
    import jax

    jax.config.update("jax_platforms", "cpu")


def present(found: Footprint, as_json: bool) -> None:
    if as_json:
        report.print_json({k: v for k, v in dataclasses.asdict(found).items() if k != "program"})
        return
    print(f"Compiled for {found.target}, and not run. These are the compiler's figures.")
    report.print_table(
        [
            ["launches a step", f"{found.launches_per_step:.1f}"],
            [f"and every {found.steps_per_call:,} steps", str(found.launches_per_call)],
            ["host waits a step", f"{found.host_waits_per_step:.3g}"],
            ["memory on each device", _size(found.device_bytes)],
            ["memory on the host", _size(found.host_bytes)],
            ["blocks", f"{found.blocks:,}, with {found.chains_per_block:,} of the chains in each"],
        ]
    )
    if found.open_loops_per_step:
        print("A step has loops whose length depends on the data; one pass of each is counted.")


def _size(count: int) -> str:
    return f"{count / 2**30:,.2f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"
