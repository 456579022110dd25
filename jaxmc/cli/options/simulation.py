"""From what the user asked for to a kernel and the options of its run."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jaxmc
from jaxmc import compat
from jaxmc._machine import host_bytes
from jaxmc.cli.options import catalogue, exchange_file, fluids, methods, model_file
from jaxmc.cli.options.parsing import parse_error, parse_over, parse_warmup, points_over
from jaxmc.cli.options.request import Request
from jaxmc.engine import hosts
from jaxmc.engine.plan import trace_bytes
from jaxmc.io.run_files import recipes, run_file
from jaxmc.mcmc import Kernel, description
from jaxmc.mcmc.kernel import step_sizes
from jaxmc.particles.description import fluid_of
from jaxmc.runs.options import Sampling

_NO_LIMIT = 10**12
_RECORD_BYTES = 24
_USUAL_RUNGS = 32
_DEFAULT_BINS, _BINS_OF_ARRAYS = 256, 64
_OF_THE_MODEL = ("field", "states", "components", "mass", "mass_squared", "quartic", "anisotropy")
_OF_THE_UPDATE = ("magnetization", "replicas", "fourier_mass", "flow_time")
_OF_THE_METHOD = ("tempering", "rungs", "multicanonical", "span", "along", "population", "sweeps")


class Simulation(NamedTuple):
    kernel: Kernel
    sampling: Sampling
    """Its notes describe the kernel."""


def describe(
    model: str,
    shape: Sequence[int] | None,
    betas: list[float] | None,
    temperatures: list[float] | None,
    request: Request,
    usual_size: Callable[[Mapping[str, Any]], tuple[int, int]] = catalogue.default_size,
    *,
    in_step: bool = False,
    fixed: Mapping[str, float] | None = None,
    **further: Any,
) -> Simulation:
    """This checks the model and its update, and runs nothing. `further` adds to the settings.

    The values of `--over` and the betas make a grid, or are taken `in_step`. One value that is
    `fixed` stands in for them.
    """
    if fluids.is_one(model, request):
        settings = fluids.describe(model, shape, betas, request, _method(request), in_step)
        settings |= {"temperatures": temperatures} if temperatures else {}
        kernel = fluids.build_kernel(settings)
        usual, start = fluids.default_size(kernel), fluids.start_of(request.start)
        return _simulation(model, kernel, settings, request, "philox", usual, start)
    measure, coupling = request.measure or (), request.coupling
    own = {name: getattr(request, name) for name in (*_OF_THE_MODEL, *_OF_THE_UPDATE)}
    own |= {name: getattr(request, name) for name in exchange_file.OPTIONS}
    own["measure"] = [name for name in measure if name != methods.FREE_ENERGY] or None
    own["coupling"] = coupling[0] if coupling and len(coupling) == 1 else coupling or None
    own["set"] = model_file.parse_settings(request.set or ()) or None
    over = catalogue.checked_over(model, parse_over(request.over or ()), own)
    if fixed:
        own, over = catalogue.with_values(model, own, fixed), {}
    method, shape = _method(request), exchange_file.extents(model, request, shape)
    geometry = {"shape": shape, "lattice": request.lattice, "periodic": request.periodic}

    def built(betas: list[float] | None) -> tuple[dict[str, Any], Kernel]:
        points = {"over": points_over(over, betas, in_step)} if over else {}
        found = catalogue.describe(
            model, request.update, betas, own, **geometry, **method, **points
        )
        found |= further | ({"temperatures": temperatures} if temperatures else {})
        return found, catalogue.build_kernel(found, is_split=request.split > 1)

    settings, kernel = built(betas)
    target = description.describe(kernel)
    if temperatures and target.boltzmann != 1:  # which only the model can tell
        settings, kernel = built([1 / (target.boltzmann * x) for x in temperatures])
    rng = (
        "xoshiro"
        if over or target.units() or model_file.is_one(model)
        else compat.default_generator(settings)
    )
    return _simulation(model, kernel, settings, request, rng, usual_size(settings), request.start)


def _method(request: Request) -> dict[str, Any]:
    return methods.describe(
        **{name: getattr(request, name) for name in _OF_THE_METHOD},
        warmup=parse_warmup(request.warmup),
        wants_free_energy=methods.FREE_ENERGY in (request.measure or ()),
    )


def _simulation(
    model: str,
    kernel: Kernel,
    settings: dict[str, Any],
    request: Request,
    usual_rng: str,
    usual_size: tuple[int, int],
    start: Any,
) -> Simulation:
    rng, warmup = request.rng or usual_rng, parse_warmup(request.warmup)
    chains, steps, bins = _sizes(request, settings, *usual_size)
    sampling = Sampling(
        chains=chains,
        steps=steps,
        seed=jaxmc.rng.named(rng, request.seed),
        warmup=warmup if request.population is None else None,
        check_start=request.check_start,
        thin=1 if request.thin is None else request.thin,
        init=start,
        tune=bool(step_sizes(kernel)),
        bins=bins,
        until_error=parse_error(request.until_error, first_observable(kernel)),
        notes=settings
        | {
            "model": model_file.label(model),
            "start": Path(request.start).name,
            "rng": rng,
            "seed": request.seed,
        },
    )
    return Simulation(kernel, sampling)


def first_observable(kernel: Kernel) -> str:
    """Whose error `--until-error` means, if it names none."""
    if not (fluid := fluid_of(kernel)):
        return description.describe(kernel).reported()[0]
    if isinstance(kernel, jaxmc.particles.Coexistence):
        return "liquid_density"
    return "pressure" if fluid.particles and fluid.pressure is None else "density"


def kernel_of(path: Path | str, model: str | None) -> Kernel | None:
    """That of a run file which a command has written, from the user's `model` and its notes."""
    if model is None:
        return None
    notes = run_file.read_header(path)["settings"]["notes"]
    if not model_file.is_one(model) or not model_file.is_one(str(notes.get("model"))):
        raise ValueError("--model FILE.py:NAME is for a run that a command began with such a model")
    return (fluids if "fluid" in notes else catalogue).build_kernel(notes | {"model": model})


def kernel_in(path: Path | str, kernel: Kernel | None) -> Kernel:
    """`kernel` is the run's, if its file cannot hold that."""
    return kernel or recipes.build(run_file.read_header(path)["kernel"])


def _sizes(
    request: Request, settings: Mapping[str, Any], usual_chains: int, usual_steps: int
) -> tuple[int, int, int | None]:
    """Chains, steps and bins."""
    chains = usual_chains if request.chains is None else request.chains
    steps, bins = request.steps, request.bins
    keeps_all = methods.learns(settings) and bins is None
    if steps is None:
        most = methods.most_steps(settings, chains) if keeps_all else _NO_LIMIT
        steps = most if request.until_error or request.max_seconds else usual_steps
    if bins is None and not keeps_all:
        betas = settings.get("rungs", len(settings["betas"]))
        row = chains * (_USUAL_RUNGS if betas == "auto" else betas) * _RECORD_BYTES
        row *= methods.values_over(settings)
        if {"structure_factor", "overlap_distribution", "pair_correlation"} & {
            *(request.measure or ())
        }:
            bins = _BINS_OF_ARRAYS
        elif not hosts.least(trace_bytes(row, steps, None) <= host_bytes() / 2)[0]:
            bins = _DEFAULT_BINS
    return chains, steps, bins
