"""`jaxmc run`: simulate a model and print its observables."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.parsing import parse_betas, parse_shape
from jaxmc.cli.options.request import ModelName, Request, Temperatures, with_request
from jaxmc.cli.output import footprint
from jaxmc.cli.output.files import check_out, checked_outputs
from jaxmc.cli.output.report import tell


@with_request()
def run(
    *,
    model: ModelName,
    shape: common.Shape = None,
    beta: common.Betas = None,
    temperature: Temperatures = None,
    request: Request,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="A run file to write.")] = None,
    compile_for: Annotated[
        str | None,
        typer.Option(metavar="h100|a100|v5e", help="Run nothing; say what that device would need."),
    ] = None,
    xyz: common.XyzFile = None,
    csv: common.CsvFile = None,
    plot: common.PlotFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Simulate a lattice model or a box of particles, and print its observables with error bars."""
    given_extents, temperatures = (
        parse_shape(shape) if shape else None,
        parse_betas(beta, temperature),
    )
    check_out(out, "a run file")
    outputs = checked_outputs(as_json, plot, csv, [out], request.overwrite, xyz=xyz)
    if compile_for is None:
        common.provide_devices(request.devices, request.split, request.distributed)
    else:
        footprint.prepare(request.distributed)

    import jaxmc
    from jaxmc.cli.options import fluids, simulation
    from jaxmc.cli.output import summary
    from jaxmc.runs.options import Resources, Saving, picked
    from jaxmc.runs.sampling import begin

    fluids.check_xyz(xyz, model, request)
    kernel, sampling = simulation.describe(model, given_extents, *temperatures, request)
    if compile_for is None:
        began, given = time.perf_counter(), vars(request) | {"out": out, "tell": tell}
        result = begin(kernel, sampling, picked(Saving, given), picked(Resources, given))
        summary.present(result, outputs, time.perf_counter() - began)
    else:
        fields: dict[str, Any] = vars(sampling) | {
            "devices": request.devices,
            "split": request.split,
        }
        of_no_program = "warmup", "until_error", "notes", "groups"
        options = {k: x for k, x in fields.items() if k not in of_no_program}
        footprint.present(jaxmc.compile_for(kernel, compile_for, **options), as_json)
