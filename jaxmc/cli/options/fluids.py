"""Boxes of particles on the command line: `lj`, `discs`, `spheres`, and a user's potential."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxmc
from jaxmc import mcmc, particles
from jaxmc._checks import one_of
from jaxmc.cli.options import methods, model_file
from jaxmc.cli.options.parsing import parse_box, parse_over, points_over
from jaxmc.cli.options.request import FLUIDS, OF_PARTICLES, Request
from jaxmc.mcmc.parameters import betas_of
from jaxmc.particles.description import fluid_of
from jaxmc.particles.fluid import slots_of
from jaxmc.particles.potentials import Potential, is_soft

_OF_THE_FLUID = "particles density packing pressure activity box dimensions capacity cells shell"
_CONTINUOUS = ("density", "packing", "pressure", "activity", "box", "cutoff")
_SHARED = "set over cutoff update measure tempering rungs"  # with lattices, beside a run's size
_STARTS = ("cold", "hot", "crystal", "fluid")
_PAIRS = 3e10  # in a run of the default size


def is_one(model: str, request: Request) -> bool:
    """A user's function is a potential if an option says that there are particles."""
    given = [name for name in OF_PARTICLES if _is_given(request, name)]
    if model in FLUIDS or model_file.is_one(model):
        return model in FLUIDS or bool(given) or _is_a_file(request.start)
    if given:
        raise ValueError(f"--{given[0]} is for particles, and does not apply to {model}")
    return False


def _is_given(request: Request, name: str) -> bool:
    return getattr(request, name) != getattr(Request, name)


def _is_a_file(start: str) -> bool:
    return start not in _STARTS and (Path(start).exists() or bool(Path(start).suffix))


def check_xyz(xyz: Path | None, model: str, request: Request) -> None:
    if xyz and not is_one(model, request):
        raise ValueError(f"--xyz is for particles, and does not apply to {model}")


def start_of(start: str) -> Any:
    if _is_a_file(start):
        return jaxmc.io.read_xyz(start)
    return one_of("start", start, [*_STARTS, "FILE.xyz"])


def describe(
    model: str,
    shape: Sequence[int] | None,
    betas: list[float] | None,
    request: Request,
    method: Mapping[str, Any],
    in_step: bool,
) -> dict[str, Any]:
    """A complete description of a kernel, in JSON's types, from what the user chose."""
    _refuse_others(model, shape, request)
    fluid = {k: getattr(request, k) for k in _OF_THE_FLUID.split() if _is_given(request, k)}
    fluid |= {"box": parse_box(request.box)} if request.box else {}
    if measure := [name for name in request.measure or () if name != methods.FREE_ENERGY]:
        fluid["measure"] = measure
    own = {k: getattr(request, k) for k in ("cutoff", "tail", "shift") if _is_given(request, k)}
    potential, over = model_file.parse_settings(request.set or ()), parse_over(request.over or ())
    if model in ("discs", "spheres"):
        if own:
            raise ValueError(f"--{min(own)} does not apply to {model}")
        if fluid.setdefault("dimensions", usual := 2 if model == "discs" else 3) != usual:
            raise ValueError(f"{model} have {usual} dimensions: give no --dimensions")
    if twice := over.keys() & {*fluid, *own, *potential}:
        raise ValueError(f"{min(twice)} is given one value, and several by --over: give it once")
    if isinstance(box := start_of(request.start), particles.Box):
        fluid = _from_a_start(box, {*fluid, *over}, request.coexistence) | fluid
    found = {"model": model, "fluid": fluid, "potential": potential | own, "betas": betas or [1.0]}
    found |= {**method, **({"over": points_over(over, betas, in_step)} if over else {})}
    if request.coexistence:
        others = {*fluid, *["over"] * bool(over), *(k for k, x in method.items() if x)}
        if others := others - {"box", "dimensions", "capacity"}:
            raise ValueError(f"--coexistence finds the densities itself: give no --{min(others)}")
        if "box" not in fluid:
            raise ValueError("--coexistence needs the side of its box, such as --box 8")
        return found | {"coexistence": True, "update": "flat histogram"}
    given = {*fluid, *over}
    further = " + rescale" * ("pressure" in given) + " + insert and delete" * ("activity" in given)
    return found | {"update": f"displace{further}"}


def _refuse_others(model: str, shape: Sequence[int] | None, request: Request) -> None:
    """The options of lattices stand before `chains` in a request."""
    names = [field.name for field in dataclasses.fields(Request)]
    others = {*names[: names.index("chains")]} - {*OF_PARTICLES, *_SHARED.split()}
    given = [name for name in sorted(others) if _is_given(request, name)] + ["shape"] * bool(shape)
    if request.update not in (None, "metropolis", "auto"):
        given.append("update")
    if given:
        flag = "open" if given[0] == "periodic" else given[0].replace("_", "-")
        raise ValueError(f"--{flag} is for lattices, and does not apply to {model}")


def _from_a_start(box: particles.Box, given: set[str], is_open: bool) -> dict[str, Any]:
    """Its sides and its particles, where no option says otherwise."""
    found: dict[str, Any] = {} if "box" in given else {"box": np.asarray(box.sides).tolist()}
    if not (is_open or "activity" in given):
        found["particles"] = np.bincount(box.species, minlength=1).tolist()
    return found


def _potential(model: str, arguments: Mapping[str, Any]) -> Potential:
    if model in FLUIDS:
        build: Any = particles.LennardJones if model == "lj" else particles.HardCore
        for name in arguments:
            one_of(f"parameter of {model}", name, inspect.signature(build).parameters)
        return build(**arguments)
    if isinstance(found := model_file.function(model, Potential), Potential):
        if arguments:
            raise ValueError(f"{model} is a whole potential, and takes no {min(arguments)}")
        return found
    if "cutoff" not in arguments:
        raise ValueError("a potential of your own needs a --cutoff")
    own = {name: x for name, x in arguments.items() if name not in ("cutoff", "tail", "shift")}
    try:
        (signature := inspect.signature(found)).bind(1.0, **own)
    except TypeError as error:
        raise TypeError(
            f"{model_file.label(model)} takes {signature}, and is called with a distance and what "
            f"--set or --over names: {error}"
        ) from None
    return particles.Pair(found, **arguments)


def build_kernel(description: Mapping[str, Any]) -> mcmc.Kernel:
    model, betas = description["model"], description["betas"]
    usual = betas if len(betas) > 1 else betas[0]

    def arguments(values: Mapping[str, float]) -> dict[str, Any]:
        own = {name: x for name, x in values.items() if name in _CONTINUOUS and name != "cutoff"}
        rest = {name: x for name, x in values.items() if name not in own}
        potential = _potential(model, description["potential"] | rest)
        return {"potential": potential, **description["fluid"], **own}

    def build(beta: Any = usual, **values: float) -> particles.Fluid:
        return particles.Fluid(beta=beta, **arguments(values))

    if "coexistence" in description:
        return particles.Coexistence(beta=usual, **arguments({}))
    fluid = jaxmc.over(build, **description["over"]) if "over" in description else build()
    moves: list[mcmc.Kernel] = [particles.Displace(fluid)]
    if fluid.pressure is not None:
        moves.append(particles.Rescale(fluid))
    if fluid.activity is not None:
        moves.append(particles.InsertDelete(fluid))
    return methods.around(mcmc.Cycle(moves) if moves[1:] else moves[0], description)


def default_size(kernel: mcmc.Kernel) -> tuple[int, int]:
    """Chains and steps."""
    if isinstance(kernel, particles.Coexistence):
        return 32, 1000
    fluid: Any = fluid_of(kernel)
    slots, rungs = slots_of(fluid), betas_of(kernel).size
    chains = 64 if slots * rungs <= 512 else 32 if slots <= 1000 else 8
    pairs = slots * min(slots, 1500) * (2 if is_soft(fluid.potential) else 0.5)
    return chains, 1000 * int(np.clip(round(_PAIRS / (1000 * chains * rungs * pairs)), 1, 20))
