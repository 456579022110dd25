"""`jaxmc resume`: go on with a run file."""

import time
from pathlib import Path
from typing import Annotated

import typer

from jaxmc.cli import options


def resume(
    path: Annotated[Path, typer.Argument(metavar="RUN")],
    steps: Annotated[
        int | None, typer.Option(metavar="TOTAL", help="[default: as planned]")
    ] = None,
    max_seconds: options.MaxSeconds = None,
    checkpoint_seconds: options.CheckpointSeconds = 300,
    devices: options.DeviceCount = None,
    split: options.Split = 1,
    distributed: options.Distributed = False,
    csv: options.CsvFile = None,
    plot: options.PlotFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Continue a run to its planned number of steps, or to a larger one."""
    outputs = options.checked_outputs(as_json, plot, csv, [path])
    options.provide_devices(devices, split, distributed)

    import jaxmc
    from jaxmc.cli import summary
    from jaxmc.ensemble import hosts

    with hosts.together():
        summary.require_lattice_run(path)
    began = time.perf_counter()
    result = jaxmc.resume(
        path,
        steps=steps,
        max_seconds=max_seconds,
        checkpoint_seconds=checkpoint_seconds,
        devices=devices,
        split=split,
    )
    summary.present(result, outputs, time.perf_counter() - began)
