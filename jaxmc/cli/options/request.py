"""The options that `jaxmc run`, `jaxmc scan` and `jaxmc evolve` share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from jaxmc.cli.options import common

MODELS = "ising, glass, potts, on, gaussian, phi4, u1, su2, su3, lj, discs or spheres"
FLUIDS = ("lj", "discs", "spheres")
OF_PARTICLES = (
    *("particles", "density", "packing", "pressure", "activity", "box", "coexistence"),
    *("tail", "shift", "dimensions", "capacity", "cells", "shell"),
)
UPDATES = (
    "metropolis, glauber, multihit, heatbath, overrelaxation, hybrid, wolff, swendsen-wang, "
    "reflections, rotations, kawasaki, packed-kawasaki, potts-heatbath, houdayer, hmc, multigrid, "
    "winding, or auto for the best "
    "blend.  [default: a good one for the model]"
)
MEASURES = (
    "One or more of staggered_magnetization, structure_factor, length_ratio, helicity, "
    "vortex_density, skyrmion_charge, overlap_distribution, charge_squared, log_partition "
    "and pair_correlation."
)

ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help=f"{MODELS}; FILE.py:NAME, a function of your own; or TB2J's exchange.out.",
    ),
]
Temperatures = Annotated[
    list[str] | None,
    typer.Option(metavar="T ...", help="One or more, or FROM:TO:COUNT for evenly spaced ones."),
]


@dataclasses.dataclass(frozen=True)
class Request:
    """What to simulate and how, apart from the model's name, its size and its temperatures."""

    lattice: Annotated[
        str, typer.Option(help="hypercubic, triangular, honeycomb, kagome, bcc, fcc or pyrochlore.")
    ] = "hypercubic"
    periodic: Annotated[bool, typer.Option("--periodic/--open", help="The boundaries.")] = True
    set: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE ...", help="Further arguments of FILE.py:NAME, or of a potential."
        ),
    ] = None
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FROM:TO:COUNT",
            help="Several values of field, coupling, anisotropy, a mass, quartic, density, "
            "packing, pressure, activity, or an argument of FILE.py:NAME. "
            "Join numbers and ranges by commas.",
        ),
    ] = None
    coupling: Annotated[
        list[float] | None,
        typer.Option(
            metavar="J ...",
            help="ising, potts, on: one, or one for each class of bonds.  [default: 1]",
        ),
    ] = None
    field: Annotated[
        float | None, typer.Option(help="ising, on; an exchange file, in tesla.  [default: 0]")
    ] = None
    anisotropy: Annotated[
        float | None, typer.Option(help="on; an exchange file, in meV.  [default: 0]")
    ] = None
    cutoff: Annotated[
        float | None,
        typer.Option(
            metavar="LENGTH",
            help="Of a pair potential; for lj 2.5. An exchange file: its longest bond to keep.",
        ),
    ] = None
    anisotropic: Annotated[
        bool | None,
        typer.Option(
            "--anisotropic/--isotropic",
            help="An exchange file: take its J_ani and DMI.  [default: if it was merged]",
        ),
    ] = None
    direction: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="An exchange file: of the field.  [default: z]"),
    ] = None
    easy_axis: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="An exchange file: of the anisotropy.  [default: z]"),
    ] = None
    dipolar: Annotated[
        bool | None, typer.Option("--dipolar", help="An exchange file: add the dipoles' energy.")
    ] = None
    sample: Annotated[
        str | None,
        typer.Option(help="Of a crystal with dipoles: sphere, needle or slab.  [default: sphere]"),
    ] = None
    particles: Annotated[
        list[int] | None,
        typer.Option(metavar="N ...", help="In a box; one count for each species."),
    ] = None
    density: Annotated[float | None, typer.Option(help="Of particles, at fixed volume.")] = None
    packing: Annotated[float | None, typer.Option(help="The share that hard cores fill.")] = None
    pressure: Annotated[
        float | None, typer.Option(help="Fixed, in place of the volume; beta P for hard cores.")
    ] = None
    activity: Annotated[
        list[float] | None,
        typer.Option(metavar="Z ...", help="Fixed, in place of the number of particles."),
    ] = None
    box: Annotated[
        str | None, typer.Option(metavar="L|LxLxL", help="The sides of a box of particles.")
    ] = None
    coexistence: Annotated[
        bool, typer.Option("--coexistence", help="Find the gas and the liquid, in an open --box.")
    ] = False
    tail: Annotated[bool, typer.Option("--tail", help="Add the tail beyond the cutoff.")] = False
    shift: Annotated[bool, typer.Option("--shift", help="Make the energy 0 at the cutoff.")] = False
    dimensions: Annotated[
        int | None, typer.Option(help="Of a box of particles.  [default: 3; 2 for discs]")
    ] = None
    capacity: Annotated[
        int | None, typer.Option(help="The particles that there is room for.  [default: a guess]")
    ] = None
    cells: Annotated[
        bool | None,
        typer.Option("--cells/--no-cells", help="Sort particles into cells.  [default: if faster]"),
    ] = None
    shell: Annotated[
        float | None, typer.Option(help="The widest in which to count pairs at contact.")
    ] = None
    states: Annotated[int | None, typer.Option(help="potts.  [default: 3]")] = None
    components: Annotated[int | None, typer.Option(help="on.  [default: 3]")] = None
    mass: Annotated[float | None, typer.Option(help="gaussian, phi4.  [default: 0.5]")] = None
    mass_squared: Annotated[float | None, typer.Option(help="phi4.  [default: -1]")] = None
    quartic: Annotated[float | None, typer.Option(help="phi4.  [default: 0.5]")] = None
    update: Annotated[str | None, typer.Option(help=UPDATES)] = None
    magnetization: Annotated[float | None, typer.Option(help="kawasaki.  [default: 0]")] = None
    fourier_mass: Annotated[
        float | None, typer.Option(help="hmc: accelerate waves down to this mass.")
    ] = None
    flow_time: Annotated[
        float | None, typer.Option(help="su2, su3: of the flow before a charge.  [default: 1]")
    ] = None
    replicas: Annotated[
        int | None, typer.Option(help="glass, ising, a Hamiltonian: copies, for their overlap.")
    ] = None
    measure: Annotated[list[str] | None, typer.Option(metavar="NAME", help=MEASURES)] = None
    tempering: Annotated[bool, typer.Option("--tempering", help="Swap between the betas.")] = False
    rungs: Annotated[
        str | None, typer.Option(metavar="N|auto", help="Choose a ladder between two betas.")
    ] = None
    multicanonical: Annotated[
        bool, typer.Option("--multicanonical", help="Sample energies evenly, and reweight.")
    ] = False
    span: Annotated[
        list[float] | None,
        typer.Option(metavar="BETA BETA", help="Whose energies to span.  [default: 3% beyond]"),
    ] = None
    along: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Sample this record evenly, and not the energy."),
    ] = None
    population: Annotated[
        int | None, typer.Option(help="Anneal this many replicas in each chain, with resampling.")
    ] = None
    sweeps: Annotated[
        int | None, typer.Option(help="Of a population, at each step in beta.  [default: 10]")
    ] = None
    chains: Annotated[
        int | None, typer.Option(help="Chains at each beta.  [default: up to 256, by cost]")
    ] = None
    steps: Annotated[
        int | None, typer.Option(help="Measurements a chain.  [default: up to 5000, by cost]")
    ] = None
    warmup: Annotated[
        str | None,
        typer.Option(metavar="N|auto", help="auto: until hot and cold agree.  [default: by size]"),
    ] = None
    check_start: Annotated[
        bool, typer.Option(help="Test that the start is forgotten; lengthen a default warm-up.")
    ] = True
    thin: Annotated[int | None, typer.Option(help="Sweeps for each measurement.  [default: 1]")] = (
        None
    )
    start: Annotated[
        str,
        typer.Option(
            help="hot, cold (ordered in any direction) or up; for particles, also FILE.xyz."
        ),
    ] = "cold"
    rng: Annotated[
        str | None,
        typer.Option(help="See `jaxmc rng list`.  [default: by the other options]"),
    ] = None
    seed: Annotated[int, typer.Option(help="From 0 to 2^64 - 1.")] = 1
    bins: Annotated[
        int | None, typer.Option(help="Keep bins, not every record.  [default: if memory is short]")
    ] = None
    until_error: common.UntilError = None
    max_seconds: common.MaxSeconds = None
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False
    checkpoint_seconds: common.CheckpointSeconds = 300
    devices: common.DeviceCount = None
    split: common.Split = 1
    distributed: common.Distributed = False


Command = Callable[..., None]


def with_request(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """To typer, the parameter `request` of a command appears as the fields of `Request`."""
    shared = {k: x for k, x in inspect.signature(Request).parameters.items() if k not in without}

    def decorated(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            request = Request(**{name: given.pop(name) for name in shared})
            command(request=request, **given)

        own = inspect.signature(command).parameters
        groups = (shared.values() if name == "request" else [one] for name, one in own.items())
        parameters = [one.replace(kind=one.KEYWORD_ONLY) for group in groups for one in group]
        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        return wrapper

    return decorated
