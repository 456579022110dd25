"""What `jaxmc scan` chooses where the user has not, so that each size gives a clear crossing."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from jaxmc.cli.options import catalogue, exchange_file, methods, model_file, simulation
from jaxmc.cli.options.parsing import parse_over
from jaxmc.cli.options.request import Request
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc import Kernel
from jaxmc.runs.zooming import Near
from jaxmc.scaling.family import has_vortex_transition

_LOCAL = (None, "metropolis", "glauber", "multihit", "heatbath")
# Up to these sizes, pilot runs would take longer than their choice could save.
_LARGEST_PLAIN, _LARGEST_PLAIN_ISING = 32, 64
_SWEEPS_A_SWAP = 8  # a swap and a record of a glass cost more than a packed sweep


def simulation_of(
    request: Request,
    model: str,
    shape: tuple[int, ...],
    ratio: str | None,
    places: tuple[list[float], list[float] | None],
    near: Near | None,
) -> simulation.Simulation:
    """`places` are the betas and any temperatures. A run `near` a transition has its own."""
    betas, temperatures = places
    if is_diagram := bool(request.over and betas[1:]):
        request = _of_a_diagram(request, near)
        temperatures = near.temperatures if near else temperatures and sorted(temperatures)
        betas = [1 / x for x in temperatures] if temperatures else sorted(betas)
    request = _completed(request, model, shape[0], len(shape), ratio, is_diagram)
    own = {"fixed": near and near.parameters, **_further_settings(request, model, is_diagram)}

    def described(request: Request) -> simulation.Simulation:
        return simulation.describe(
            model, shape, betas, temperatures, request, _chains_and_steps, **own
        )

    if _lacks_its_helicity((found := described(request)).kernel) and model_file.is_one(model):
        return described(
            dataclasses.replace(request, measure=[*(request.measure or ()), "helicity"])
        )
    return found


def _completed(
    request: Request, model: str, size: int, axes: int, ratio: str | None, is_diagram: bool
) -> Request:
    measure = [*(request.measure or ()), *[ratio] * (ratio in ("length_ratio", "helicity"))]
    changes: dict[str, Any] = {"rng": request.rng or "xoshiro"}
    changes["max_seconds"] = None  # it cuts a scan short, and does not lengthen one
    learns = request.multicanonical or request.population is not None
    if model == "glass" and not learns:
        measure += ["length_ratio"] * request.periodic
        replicas = 2 if request.replicas is None else request.replicas
        changes |= {"replicas": replicas, "tempering": True}
    is_plain = request.periodic and not (request.field or request.anisotropy or request.coupling)
    is_plain &= parse_over(request.over or ()).keys() <= {"coupling"}
    if is_plain and (model, request.components, axes, request.lattice) == (
        "on",
        2,
        2,
        "hypercubic",
    ):
        measure.append("helicity")
    update = request.update or _update(model, size, learns)
    if request.thin is None and request.along:
        changes["thin"] = max(1, size**axes // 8)
    elif request.thin is None and not learns:
        changes["thin"] = _thin(model, update, size, axes)
        if is_diagram and model != "glass":  # whose steps may each be several sweeps
            repeats = _further_settings(dataclasses.replace(request, update=update), model, True)
            changes["thin"] = -(-changes["thin"] // repeats.get("repeats", 1))
    changes |= {"update": update, "measure": list(dict.fromkeys(measure)) or None}
    return dataclasses.replace(request, **changes)


def _update(model: str, size: int, learns: bool) -> str | None:
    """None for that of `jaxmc run`."""
    if learns or not (model in ("ising", "potts", "on", "phi4") or model_file.is_one(model)):
        return None
    if size > (_LARGEST_PLAIN_ISING if model == "ising" else _LARGEST_PLAIN):
        return catalogue.AUTO
    return "hybrid" if model == "phi4" else None


def _thin(model: str, update: str | None, size: int, axes: int) -> int:
    """So that a few records span an autocorrelation time, at any size."""
    if model == "glass":
        return max(1, size**axes // 64)
    if (model == "ising" or model_file.is_one(model)) and update in _LOCAL:
        return max(4, size**2 // 100)
    is_of_vectors = model == "on" or exchange_file.is_one(model)
    return max(1, size // 16) if is_of_vectors and update in (None, "hybrid") else 1


def _of_a_diagram(request: Request, near: Near | None) -> Request:
    """Tempering, unless another method is asked for. That then serves near the transitions."""
    if request.rungs or request.span:
        raise ValueError("a phase diagram chooses its own ladders: give no --rungs and no --span")
    if request.until_error and request.steps is None:
        raise ValueError("in a phase diagram, --until-error needs --steps as its limit")
    if near is None or near.along:
        flat = {"multicanonical": bool(near), "along": near and near.along, "tempering": False}
        request = dataclasses.replace(request, population=None, sweeps=None, **flat)  # type: ignore[arg-type]
    learns = request.multicanonical or request.population is not None
    measure = [
        x for x in request.measure or () if (near and not near.along) or x != methods.FREE_ENERGY
    ]
    return dataclasses.replace(request, tempering=request.tempering or not learns, measure=measure)


def _further_settings(request: Request, model: str, is_diagram: bool) -> dict[str, Any]:
    if model == "glass" and request.tempering:
        return {"repeats": _SWEEPS_A_SWAP}
    is_local = (model == "ising" or model_file.is_one(model)) and request.update in _LOCAL
    return {"repeats": _SWEEPS_A_SWAP // 2} if is_diagram and is_local and request.tempering else {}


def _lacks_its_helicity(kernel: Kernel) -> bool:
    model: Any = required_model(kernel)
    is_possible = (
        has_vortex_transition(kernel) and model.is_isotropic() and not model.why_no_twists()
    )
    return is_possible and "helicity" not in model.extras()


def _chains_and_steps(description: Mapping[str, Any]) -> tuple[int, int]:
    chains, steps = catalogue.default_size(description)
    if exchange_file.is_one(description["model"]):
        return chains, steps
    if (methods.learns(description) and "along" not in description) or description["model"] in (
        "u1",
        "su2",
        "su3",
    ):
        return chains, steps
    if description["model"] == "glass":
        return 1024, 128
    if description["model"] == "ising" and description["update"] in _LOCAL:
        return 64, 2000
    return min(32, max(8, 2**19 // math.prod(description["shape"]))), 2000
