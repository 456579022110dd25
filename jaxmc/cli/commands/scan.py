"""`jaxmc scan`: a model at several sizes and temperatures, and its critical point."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmc.cli.options import common
from jaxmc.cli.options.parsing import parse_betas, parse_sizes
from jaxmc.cli.options.request import ModelName, Request, Temperatures, with_request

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


@with_request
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

    It takes the options of `run`, but has defaults of its own: the update, --thin, --chains and
    --steps follow the size, and the generator is xoshiro. A glass gets replicas and tempering, and
    the XY model on a square lattice measures its helicity. --max-seconds is for all sizes together.
    """
    lengths, (betas, temperatures) = parse_sizes(sizes), parse_betas(beta, temperature)
    if betas is None:
        raise ValueError(
            "a scan needs its temperatures, such as --temperature 2.2:2.35:7, or --beta"
        )
    common.check_out(out, "a folder of run files")
    outputs = common.checked_outputs(as_json, plot, csv, [out], request.overwrite, made=out)
    common.provide_devices(request.devices, request.split, request.distributed)

    import jaxmc
    from jaxmc.cli.options import scan_defaults, simulation
    from jaxmc.cli.output import scan_summary
    from jaxmc.runs import scanning
    from jaxmc.scaling import family

    axes = dimensions or (3 if request.lattice in _CRYSTALS else 2)
    given = dataclasses.asdict(request).items()
    asked = {"model": model, "temperatures": betas, "dimensions": axes}
    asked |= {k: x for k, x in given if k not in _FREE and x != getattr(Request, k)}

    def task(size: int) -> scanning.Task:
        own = scan_defaults.completed(request, model, size, axes, ratio)
        further = scan_defaults.further_settings(own, model)
        one = simulation.describe(model, (size,) * axes, betas, temperatures, own, **further)
        one = one._replace(generator=scanning.generator_of(one.generator, size))
        family.check_kernel(one.kernel)
        family.check_ratio(one.kernel, ratio)

        def begin(note: Any, out: Path | None, max_seconds: float | None, **_: Any) -> jaxmc.Run:
            return simulation.sample(
                one, scan_defaults.chains_and_steps, note, out=out, max_seconds=max_seconds
            )

        return scanning.Task(size, asked, request.steps, begin, {})

    machine = {k: getattr(request, k) for k in ("devices", "split", "checkpoint_seconds")}
    runs = scanning.run_sizes(
        task, lengths, ratio, out, request.overwrite, request.max_seconds, **machine
    )
    scan_summary.present(runs, ratio, outputs)
