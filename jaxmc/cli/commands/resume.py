"""`jaxmc resume`: go on with a run file."""

import time
from pathlib import Path
from typing import Annotated

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.parsing import parse_error
from jaxmc.cli.output.files import checked_outputs


def resume(
    path: Annotated[Path, typer.Argument(metavar="RUN")],
    steps: Annotated[
        int | None, typer.Option(metavar="TOTAL", help="[default: as planned]")
    ] = None,
    until_error: common.UntilError = None,
    model: common.ModelFile = None,
    max_seconds: common.MaxSeconds = None,
    checkpoint_seconds: common.CheckpointSeconds = 300,
    devices: common.DeviceCount = None,
    split: common.Split = 1,
    distributed: common.Distributed = False,
    xyz: common.XyzFile = None,
    csv: common.CsvFile = None,
    plot: common.PlotFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Continue a run to its planned number of steps or a larger one, or to an error."""
    outputs = checked_outputs(as_json, plot, csv, [path], xyz=xyz)
    common.provide_devices(devices, split, distributed)

    import jaxmc
    from jaxmc.cli.options.simulation import first_observable, kernel_in, kernel_of
    from jaxmc.cli.output import summary
    from jaxmc.engine import hosts
    from jaxmc.particles.description import fluid_of

    with hosts.together():
        if (kernel := kernel_of(path, model)) is None:
            summary.require_model_run(path)
        if xyz and not fluid_of(kernel_in(path, kernel)):
            raise ValueError("--xyz is for a run of particles")
    began = time.perf_counter()
    result = jaxmc.resume(
        path,
        kernel,
        steps=steps,
        until_error=parse_error(until_error, first_observable(kernel_in(path, kernel)))
        if until_error
        else None,
        max_seconds=max_seconds,
        checkpoint_seconds=checkpoint_seconds,
        devices=devices,
        split=split,
    )
    summary.present(result, outputs, time.perf_counter() - began)
