"""`jaxmc scan`: a model at several sizes and temperatures, and its critical point."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from jaxmc.cli.options import common, exchange_file, model_file
from jaxmc.cli.options.parsing import parse_betas, parse_sizes
from jaxmc.cli.options.request import (
    FLUIDS,
    OF_PARTICLES,
    ModelName,
    Request,
    Temperatures,
    with_request,
)
from jaxmc.cli.output.files import check_out, checked_outputs
from jaxmc.cli.output.report import tell

_CRYSTALS = ("bcc", "fcc", "pyrochlore")
# These do not change a size's records, so a folder of runs may go on with other values.
_FREE = (
    "steps",
    "max_seconds",
    "overwrite",
    "checkpoint_seconds",
    "devices",
    "split",
    "distributed",
)


@with_request(without=OF_PARTICLES)
def scan(
    *,
    model: ModelName,
    sizes: Annotated[list[str], typer.Option(metavar="L ...", help="Linear sizes, in cells.")],
    temperature: Temperatures = None,
    beta: Annotated[
        list[str] | None, typer.Option(metavar="BETA ...", help="Instead of --temperature.")
    ] = None,
    dimensions: Annotated[
        int | None, typer.Option(min=1, help="Of the lattice.  [default: 2; 3 for a crystal]")
    ] = None,
    ratio: common.Ratio = None,
    request: Request,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep a run file for each size.")
    ] = None,
    csv: common.CsvFile = None,
    plot: common.PlotFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Simulate several sizes and temperatures, and find the critical point and its exponents.

    With --over at one temperature, it finds the critical value of that parameter. With --over and
    several temperatures, it finds the phase boundary, and the kind of transition along it.

    For an exchange file, temperatures are in kelvin, and short runs find them if none are given.

    It takes the options of `run`, but has defaults of its own: the update, --thin, --chains and
    --steps follow the size, and the generator is xoshiro. A glass gets replicas and tempering, and
    the XY model on a square lattice measures its helicity. --max-seconds is for the whole scan.
    """
    lengths, (betas, temperatures) = parse_sizes(sizes), parse_betas(beta, temperature)
    if model in FLUIDS:
        raise ValueError(
            f"a scan is for lattices: use `jaxmc run {model}`, with --over or --coexistence"
        )
    is_magnet = exchange_file.is_one(model)
    if betas is None and (request.over or not is_magnet):
        raise ValueError(
            "a scan needs its temperatures, such as --temperature 2.2:2.35:7, or --beta"
        )
    check_out(out, "a folder of run files")
    outputs = checked_outputs(as_json, plot, csv, [out], request.overwrite, made=out)
    common.provide_devices(request.devices, request.split, request.distributed)

    from jaxmc.cli.options import scan_defaults
    from jaxmc.cli.output import scan_summary
    from jaxmc.runs import folders, locating, scanning, zooming
    from jaxmc.runs.options import Resources, Saving, picked
    from jaxmc.scaling import family

    axes = dimensions or (3 if request.lattice in _CRYSTALS else 2)
    if is_magnet:
        axes = (magnet := exchange_file.magnet_for(model, request)).dimensions
        if dimensions not in (None, axes):
            raise ValueError(f"this magnet has {axes} dimensions: give no --dimensions")
    given = dataclasses.asdict(request).items()
    asked = {"model": model_file.label(model), "temperatures": betas, "dimensions": axes}
    asked |= {k: x for k, x in given if k not in _FREE and x != getattr(Request, k)}

    def task(
        size: int, near: zooming.Near | None, tried: list[float] | None = None
    ) -> folders.Task:
        own = tried or temperatures
        places = betas or [1 / x for x in own or ()], own
        kernel, sampling = scan_defaults.simulation_of(
            request, model, (size,) * axes, ratio, places, near
        )
        family.check_kernel(kernel)
        family.check_ratio(kernel, ratio)
        sampling = dataclasses.replace(sampling, seed=scanning.generator_of(sampling.seed, size))
        if not (is_magnet or model_file.is_one(model)):
            return folders.Task(size, asked, request.steps, kernel, sampling)
        known, code = scanning.identified(kernel)  # since the file may have been edited
        return folders.Task(size, asked | known, request.steps, kernel, sampling, code)

    groups = vars(request) | {"out": out, "tell": tell}
    saving, resources = picked(Saving, groups), picked(Resources, groups)
    if betas is None:
        temperatures = locating.find_temperatures(
            lambda size, tried: task(size, None, tried),
            lengths,
            magnet.mean_field_temperature,
            saving,
            resources,
        )
    runs = zooming.run_scan(task, lengths, ratio, saving, resources)
    scan_summary.present(runs, ratio, outputs)
