"""`jaxmc run`: simulate a model and print its observables."""

import re
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmc.cli import footprint, options

_NO_LIMIT = 10**12
_RECORD_BYTES = 24
_DEFAULT_BINS, _BINS_OF_ARRAYS = 256, 64
_PHILOX_LATTICES = ("hypercubic", "triangular", "honeycomb")
_NEWER_UPDATES = ("auto", "hmc", "multigrid", "winding")

MODELS = "ising, glass, potts, on, gaussian, phi4, u1, su2 or su3"
UPDATES = (
    "metropolis, glauber, multihit, heatbath, overrelaxation, hybrid, wolff, swendsen-wang, "
    "reflections, rotations, kawasaki, houdayer, hmc, multigrid, winding, or auto for the best "
    "blend.  [default: a good one for the model]"
)
MEASURES = (
    "One or more of staggered_magnetization, structure_factor, length_ratio, helicity, "
    "vortex_density, overlap_distribution, charge_squared and log_partition."
)


def run(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=MODELS)],
    shape: Annotated[str, typer.Option(help="Extents of the lattice.")] = "32x32",
    lattice: Annotated[
        str, typer.Option(help="hypercubic, triangular, honeycomb, kagome, bcc, fcc or pyrochlore.")
    ] = "hypercubic",
    periodic: Annotated[bool, typer.Option("--periodic/--open", help="The boundaries.")] = True,
    beta: Annotated[
        list[float] | None, typer.Option(help="One or more.  [default: critical for ising, potts]")
    ] = None,
    temperature: Annotated[list[float] | None, typer.Option(help="Instead of --beta.")] = None,
    coupling: Annotated[
        list[float] | None,
        typer.Option(help="ising, potts, on: one, or one for each class of bonds.  [default: 1]"),
    ] = None,
    field: Annotated[float | None, typer.Option(help="ising, on.  [default: 0]")] = None,
    anisotropy: Annotated[float | None, typer.Option(help="on.  [default: 0]")] = None,
    states: Annotated[int | None, typer.Option(help="potts.  [default: 3]")] = None,
    components: Annotated[int | None, typer.Option(help="on.  [default: 3]")] = None,
    mass: Annotated[float | None, typer.Option(help="gaussian, phi4.  [default: 0.5]")] = None,
    mass_squared: Annotated[float | None, typer.Option(help="phi4.  [default: -1]")] = None,
    quartic: Annotated[float | None, typer.Option(help="phi4.  [default: 0.5]")] = None,
    update: Annotated[str | None, typer.Option(help=UPDATES)] = None,
    magnetization: Annotated[float | None, typer.Option(help="kawasaki.  [default: 0]")] = None,
    fourier_mass: Annotated[
        float | None, typer.Option(help="hmc: accelerate waves down to this mass.")
    ] = None,
    flow_time: Annotated[
        float | None, typer.Option(help="su2, su3: of the flow before a charge.  [default: 1]")
    ] = None,
    replicas: Annotated[
        int | None, typer.Option(help="glass, ising: copies of each chain, for their overlap.")
    ] = None,
    measure: Annotated[list[str] | None, typer.Option(metavar="NAME", help=MEASURES)] = None,
    tempering: Annotated[bool, typer.Option("--tempering", help="Swap between the betas.")] = False,
    rungs: Annotated[
        str | None, typer.Option(metavar="N|auto", help="Choose a ladder between two betas.")
    ] = None,
    multicanonical: Annotated[
        bool, typer.Option("--multicanonical", help="Sample energies evenly, and reweight.")
    ] = False,
    span: Annotated[
        list[float] | None,
        typer.Option(metavar="BETA BETA", help="Whose energies to span.  [default: 3% beyond]"),
    ] = None,
    population: Annotated[
        int | None, typer.Option(help="Anneal this many replicas in each chain, with resampling.")
    ] = None,
    sweeps: Annotated[
        int | None, typer.Option(help="Of a population, at each step in beta.  [default: 10]")
    ] = None,
    chains: Annotated[
        int | None, typer.Option(help="Chains at each beta.  [default: up to 256, by cost]")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Measurements a chain.  [default: up to 5000, by cost]")
    ] = None,
    warmup: Annotated[
        str | None,
        typer.Option(metavar="N|auto", help="auto: until hot and cold agree.  [default: by size]"),
    ] = None,
    check_start: Annotated[
        bool, typer.Option(help="Test that the start is forgotten; lengthen a default warm-up.")
    ] = True,
    thin: Annotated[int, typer.Option(help="Sweeps for each measurement.")] = 1,
    start: Annotated[str, typer.Option(help="hot or cold.")] = "cold",
    rng: Annotated[
        str | None,
        typer.Option(help="See `jaxmc rng list`.  [default: philox, or xoshiro]"),
    ] = None,
    seed: Annotated[int, typer.Option(help="From 0 to 2^64 - 1.")] = 1,
    bins: Annotated[
        int | None, typer.Option(help="Keep bins, not every record.  [default: if memory is short]")
    ] = None,
    until_error: Annotated[
        str | None, typer.Option(metavar="[NAME=]ERROR", help="Stop once this error is reached.")
    ] = None,
    max_seconds: options.MaxSeconds = None,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="A run file to write.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Even if it exists.")] = False,
    checkpoint_seconds: options.CheckpointSeconds = 300,
    devices: options.DeviceCount = None,
    split: options.Split = 1,
    distributed: options.Distributed = False,
    compile_for: Annotated[
        str | None,
        typer.Option(metavar="h100|a100|v5e", help="Run nothing; say what that device would need."),
    ] = None,
    plot: options.PlotFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a lattice model, and print its observables with error bars."""
    extents = _parse_shape(shape)
    options.check_plot_file(plot)
    if compile_for is None:
        options.provide_devices(devices, split, distributed)
    else:
        footprint.prepare(distributed)

    import jaxmc
    from jaxmc._machine import host_bytes
    from jaxmc.cli import catalogue, methods, summary
    from jaxmc.ensemble import hosts
    from jaxmc.ensemble.plan import trace_bytes
    from jaxmc.lattice.contract.model import reported
    from jaxmc.lattice.updates.clusters import has_clusters
    from jaxmc.lattice.updates.kernel import required_model
    from jaxmc.mcmc.kernel import step_sizes
    from jaxmc.runs.checkpoints import checkpoints

    own: dict[str, Any] = {"field": field, "states": states, "components": components, "mass": mass}
    own |= {"mass_squared": mass_squared, "quartic": quartic, "anisotropy": anisotropy}
    own |= {"magnetization": magnetization, "replicas": replicas, "fourier_mass": fourier_mass}
    of_the_model = [name for name in measure or () if name != methods.FREE_ENERGY]
    own |= {"measure": of_the_model or None, "flow_time": flow_time}
    own["coupling"] = coupling[0] if coupling and len(coupling) == 1 else coupling or None
    settings = catalogue.describe(
        model,
        update,
        _as_betas(beta, temperature),
        own,
        shape=extents,
        lattice=lattice,
        periodic=periodic,
        **methods.describe(
            tempering=tempering,
            rungs=rungs,
            multicanonical=multicanonical,
            span=span,
            population=population,
            sweeps=sweeps,
            warmup=_parse_warmup(warmup),
            wants_free_energy=methods.FREE_ENERGY in (measure or ()),
        ),
    )
    if temperature:
        settings["temperatures"] = temperature
    if rng is None:  # commands that were released keep their records
        is_new = coupling or "replicas" in settings or lattice not in _PHILOX_LATTICES
        is_new = is_new or update in _NEWER_UPDATES or bool(rungs) or methods.learns(settings)
        rng = "xoshiro" if is_new else "philox"
    kernel, generator = catalogue.build_kernel(settings), jaxmc.rng.named(rng, seed)
    simulated = required_model(kernel)
    wish = _parse_error(until_error, reported(simulated)[0])
    warming = _parse_warmup(warmup) if population is None else None

    sizes: dict[str, Any] = {"thin": thin, "check_start": check_start, "init": start}
    sizes |= {"seed": generator, "bins": bins}

    began = time.perf_counter()
    # Clusters cannot be split.
    is_blended = update == catalogue.AUTO and split == 1 and has_clusters(simulated)
    if is_blended or rungs:
        if compile_for is not None:
            flag = "--rungs" if rungs else "--update auto"
            raise ValueError(f"{flag} needs pilot runs, and --compile-for runs nothing")
        given = {
            "chains": 1 if chains is None else chains,
            "steps": 1 if steps is None else min(steps, 1),
        }
        with checkpoints(out, checkpoint_seconds, may_exist=overwrite):
            _check_early(kernel, **sizes, **given, until_error=wish)
    if is_blended:
        from jaxmc.runs.mixing import choose_blend

        blend = choose_blend(simulated, generator, devices)
        kernel, settings["blend"] = catalogue.wrapped(blend.kernel, settings), blend.counts
        warming = blend.warmup if warming is None and not methods.learns(settings) else warming
    if rungs:
        pilots = {"seed": generator, "init": start, "devices": devices}
        kernel, settings = methods.with_ladder(kernel, settings, **pilots)
    usual_chains, usual_steps = catalogue.default_size(settings)
    chains = usual_chains if chains is None else chains
    if steps is None:
        most = methods.most_steps(settings, chains) if methods.learns(settings) else _NO_LIMIT
        steps = most if until_error or max_seconds else usual_steps
    if bins is None and not methods.learns(settings):
        row = chains * len(settings["betas"]) * _RECORD_BYTES
        if {"structure_factor", "overlap_distribution"} & {*of_the_model}:
            bins = _BINS_OF_ARRAYS
        elif not hosts.least(trace_bytes(row, steps, None) <= host_bytes() / 2)[0]:
            bins = _DEFAULT_BINS
    sizes |= {"chains": chains, "steps": steps, "bins": bins, "devices": devices, "split": split}
    sizes["tune"] = bool(step_sizes(kernel))
    if compile_for is not None:
        footprint.present(jaxmc.compile_for(kernel, compile_for, **sizes), as_json)
        return

    result = jaxmc.sample(
        kernel,
        **sizes,
        warmup=warming,
        until_error=wish,
        max_seconds=max_seconds,
        out=out,
        overwrite=overwrite,
        checkpoint_seconds=checkpoint_seconds,
        notes={**settings, "start": start, "rng": rng, "seed": seed},
    )
    summary.present(result, as_json, plot, time.perf_counter() - began)


def _check_early(kernel: Any, **options: Any) -> None:
    """What `sample` would refuse only after the pilots."""
    from jaxmc.ensemble.driver import Driver
    from jaxmc.ensemble.teams import choose_teams
    from jaxmc.runs.sampling import new_job

    job = new_job(kernel, **options, init_each=None, observe=None, tune=False)
    Driver(job, choose_teams(kernel, job.rng, None, 1))


def _as_betas(betas: list[float] | None, temperatures: list[float] | None) -> list[float] | None:
    if betas and temperatures:
        raise ValueError("give --beta or --temperature, but not both")
    if not all(one > 0 for one in temperatures or ()):
        raise ValueError("--temperature must be above 0")
    return [1 / one for one in temperatures] if temperatures else betas


def _parse_warmup(text: str | None) -> int | str | None:
    if text not in (None, "auto") and not str(text).isdecimal():
        raise ValueError(f"--warmup must be a number of sweeps or auto, not {text!r}")
    return int(text) if text and text != "auto" else text


def _parse_error(text: str | None, usual: str) -> tuple[str, float] | None:
    if text is None:
        return None
    name, _, error = text.rpartition("=")
    try:
        return name or usual, float(error)
    except ValueError:
        raise ValueError(f"--until-error must be like energy=1e-4, not {text!r}") from None


def _parse_shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[0-9]+([xX×,][0-9]+)*", text):
        raise ValueError(f"--shape must be extents joined by x, such as 64x64, not {text!r}")
    return tuple(map(int, re.findall("[0-9]+", text)))
