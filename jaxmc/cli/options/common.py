"""Options that several commands share."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, not a table.")]
PlotFile = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE", help="Draw a figure: .png, .pdf or .svg; alone, COMMAND.png."
    ),
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the results for a spreadsheet.")
]
XyzFile = Annotated[
    Path | None,
    typer.Option(
        "--xyz", metavar="FILE", help="Write the last box of each chain, as extended XYZ."
    ),
]
Shape = Annotated[
    list[str] | None, typer.Option(metavar="LxL", help="Of the lattice.  [default: 32x32]")
]
Betas = Annotated[
    list[str] | None,
    typer.Option(
        metavar="BETA ...", help="Instead of --temperature.  [default: critical for ising, potts]"
    ),
]
UntilError = Annotated[
    str | None, typer.Option(metavar="[NAME=]ERROR", help="Stop once this error is reached.")
]
Ratio = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of a scan, the observable that crosses.  [default: binder]"),
]
ModelFile = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="The run's model, if its file cannot hold the code."),
]
DeviceCount = Annotated[
    int | None,
    typer.Option("--devices", min=1, max=1024, help="How many devices to use.  [default: all]"),
]

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Share the chains between the tasks of a cluster job.")
]
Split = Annotated[
    int, typer.Option(min=1, max=1024, help="Cut each lattice into slabs, on this many devices.")
]
MaxSeconds = Annotated[float | None, typer.Option(help="Stop early after this time.")]
CheckpointSeconds = Annotated[float, typer.Option(help="The time between checkpoints.")]


def provide_devices(count: int | None, split: int, distributed: bool) -> None:
    """Let a CPU stand in for `count` devices. This must come before JAX's first computation."""
    import jax

    count = count or (1 if distributed else split)
    if count > 1:
        with contextlib.suppress(RuntimeError):  # too late: the driver then counts what there is
            jax.config.update("jax_num_cpu_devices", count)
    if distributed:
        # That service would catch SIGTERM, and wait for us to ask about it.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize()
