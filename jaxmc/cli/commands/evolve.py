"""`jaxmc evolve`: a model in time, from a start and through a schedule."""

import dataclasses
import math
from typing import Annotated

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.parsing import parse_betas, parse_shape, parse_times
from jaxmc.cli.options.request import ModelName, Request, Temperatures, with_request
from jaxmc.cli.output.files import checked_outputs

_OF_EQUILIBRIUM = (
    "replicas tempering rungs multicanonical span along population sweeps check_start thin bins "
    "until_error max_seconds checkpoint_seconds split update chains steps warmup start "
    "coexistence"
)
_USUAL_SITES, _FEWEST_CHAINS, _MOST_CHAINS = 2**21, 32, 1024


@with_request(without=_OF_EQUILIBRIUM.split())
def evolve(
    *,
    model: ModelName,
    shape: common.Shape = None,
    beta: common.Betas = None,
    temperature: Temperatures = None,
    start: Annotated[
        str,
        typer.Option(help="hot, up, or cold (ordered in any direction); for particles, FILE.xyz."),
    ] = "hot",
    steps: Annotated[int, typer.Option(metavar="SWEEPS", help="Of the whole schedule.")] = 1000,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SWEEPS ...",
            help="When to record: numbers, FROM:TO:COUNT, or log[:COUNT].  "
            "[default: log, or after each stage]",
        ),
    ] = None,
    warmup: Annotated[int, typer.Option(help="Sweeps in the first stage, before time 0.")] = 0,
    update: Annotated[str, typer.Option(help="The dynamics: any update of `run`.")] = "metropolis",
    chains: Annotated[int | None, typer.Option(help="[default: 32 to 1024, by size]")] = None,
    request: Request,
    xyz: common.XyzFile = None,
    csv: common.CsvFile = None,
    plot: common.PlotFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Follow many chains from a start, and print their mean in time.

    Several temperatures, or the values of --over, are a schedule: they are taken in turn, each for
    an equal share of the sweeps. Give --over twice with one name for a loop.
    """
    given_extents, temperatures = (
        parse_shape(shape) if shape else None,
        parse_betas(beta, temperature),
    )
    times = parse_times(at, steps)
    outputs = checked_outputs(as_json, plot, csv, overwrite=request.overwrite, xyz=xyz)
    common.provide_devices(request.devices, 1, request.distributed)

    import jaxmc
    from jaxmc.cli.options import exchange_file, fluids, simulation
    from jaxmc.cli.output import evolution_summary

    if update == "auto":
        raise ValueError("the update sets what a sweep of time means, so it cannot be left to auto")
    fluids.check_xyz(xyz, model, request)
    if chains is None and (exchange_file.is_one(model) or fluids.is_one(model, request)):
        chains = _FEWEST_CHAINS
    elif chains is None:
        extents = exchange_file.extents(model, request, given_extents)
        chains = min(max(_USUAL_SITES // max(math.prod(extents), 1), _FEWEST_CHAINS), _MOST_CHAINS)
    request = dataclasses.replace(request, update=update, start=start, rng=request.rng or "xoshiro")
    kernel, sampling = simulation.describe(
        model, given_extents, *temperatures, request, in_step=True
    )
    found = jaxmc.evolve(
        kernel,
        chains=chains,
        steps=steps,
        seed=sampling.seed,
        init=sampling.init,
        at=times,
        warmup=warmup,
        devices=request.devices,
    )
    facts = {**(sampling.notes or {}), "chains": chains, "steps": steps, "warmup": warmup}
    evolution_summary.present(found, facts, outputs)
