"""From what the user asked for to a kernel and the arguments of `sample`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jaxmc
from jaxmc._machine import host_bytes
from jaxmc.cli.options import catalogue, methods
from jaxmc.cli.options.parsing import parse_error, parse_warmup
from jaxmc.cli.options.request import Request
from jaxmc.engine import hosts
from jaxmc.engine.devices import choose_teams
from jaxmc.engine.driver import Driver
from jaxmc.engine.plan import trace_bytes
from jaxmc.lattice.contract.model import reported
from jaxmc.lattice.updates.clusters import has_clusters
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.kernel import step_sizes
from jaxmc.rng import Generator
from jaxmc.runs.checkpoints import checkpoints
from jaxmc.runs.sampling import new_job

_NO_LIMIT = 10**12
_RECORD_BYTES = 24
_DEFAULT_BINS, _BINS_OF_ARRAYS = 256, 64
_PHILOX_LATTICES = ("hypercubic", "triangular", "honeycomb")
_NEWER_UPDATES = ("auto", "hmc", "multigrid", "winding")
_OF_THE_MODEL = ("field", "states", "components", "mass", "mass_squared", "quartic", "anisotropy")
_OF_THE_UPDATE = ("magnetization", "replicas", "fourier_mass", "flow_time")
_OF_THE_METHOD = ("tempering", "rungs", "multicanonical", "span", "population", "sweeps")


class Simulation(NamedTuple):
    request: Request
    settings: dict[str, Any]
    """A description of the kernel, which the run keeps as its notes."""
    kernel: Kernel
    rng: str
    generator: Generator
    warmup: int | str | None
    until_error: tuple[str, float] | None


def describe(
    model: str,
    shape: Sequence[int],
    betas: list[float] | None,
    temperatures: list[float] | None,
    request: Request,
    **further: Any,
) -> Simulation:
    """This checks the model and its update, and runs nothing. `further` adds to the settings."""
    measure, coupling = request.measure or (), request.coupling
    own = {name: getattr(request, name) for name in (*_OF_THE_MODEL, *_OF_THE_UPDATE)}
    own["measure"] = [name for name in measure if name != methods.FREE_ENERGY] or None
    own["coupling"] = coupling[0] if coupling and len(coupling) == 1 else coupling or None
    warmup = parse_warmup(request.warmup)
    method = methods.describe(
        **{name: getattr(request, name) for name in _OF_THE_METHOD},
        warmup=warmup,
        wants_free_energy=methods.FREE_ENERGY in measure,
    )
    geometry = {"shape": tuple(shape), "lattice": request.lattice, "periodic": request.periodic}
    settings = catalogue.describe(model, request.update, betas, own, **geometry, **method)
    settings |= further | ({"temperatures": temperatures} if temperatures else {})
    rng, kernel = (
        request.rng or _usual_generator(request, settings),
        catalogue.build_kernel(settings),
    )
    wish = parse_error(request.until_error, reported(required_model(kernel))[0])
    warmup = warmup if request.population is None else None
    generator = jaxmc.rng.named(rng, request.seed)
    return Simulation(request, settings, kernel, rng, generator, warmup, wish)


def _usual_generator(request: Request, settings: Mapping[str, Any]) -> str:
    """Commands that were released keep their records."""
    new_options = request.coupling, request.rungs, "replicas" in settings, methods.learns(settings)
    is_new = any(new_options) or request.lattice not in _PHILOX_LATTICES
    is_new = is_new or request.update in _NEWER_UPDATES
    return "xoshiro" if is_new else "philox"


def is_blended(simulation: Simulation) -> bool:
    """Clusters cannot be split."""
    request, model = simulation.request, required_model(simulation.kernel)
    return request.update == catalogue.AUTO and request.split == 1 and has_clusters(model)


def sample(
    simulation: Simulation,
    usual: Any = catalogue.default_size,
    notes: Mapping[str, Any] | None = None,
    **keeping: Any,
) -> jaxmc.Run:
    """`usual` gives the default chains and steps. `keeping` has `out` and `max_seconds`."""
    request = simulation.request
    if is_blended(simulation) or request.rungs:
        _check_early(simulation, keeping["out"])
        simulation = _after_pilots(simulation)
    about = {"start": request.start, "rng": simulation.rng, "seed": request.seed}
    return jaxmc.sample(
        simulation.kernel,
        **arguments(simulation, usual),
        warmup=simulation.warmup,
        until_error=simulation.until_error,
        overwrite=request.overwrite,
        checkpoint_seconds=request.checkpoint_seconds,
        notes={**simulation.settings, **about, **(notes or {})},
        **keeping,
    )


def _after_pilots(simulation: Simulation) -> Simulation:
    request, settings, kernel, _, generator, warmup, _ = simulation
    if is_blended(simulation):
        from jaxmc.runs.stages.blend import choose_blend

        blend = choose_blend(required_model(kernel), generator, request.devices)
        kernel, settings = (
            catalogue.wrapped(blend.kernel, settings),
            settings | {"blend": blend.counts},
        )
        warmup = blend.warmup if warmup is None and not methods.learns(settings) else warmup
    if request.rungs:
        pilots = {"seed": generator, "init": request.start, "devices": request.devices}
        kernel, settings = methods.with_ladder(kernel, settings, **pilots)
    return simulation._replace(settings=settings, kernel=kernel, warmup=warmup)


def arguments(simulation: Simulation, usual: Any = catalogue.default_size) -> dict[str, Any]:
    """Those that `sample` and `compile_for` share."""
    request, settings = simulation.request, simulation.settings
    usual_chains, usual_steps = usual(settings)
    chains = usual_chains if request.chains is None else request.chains
    steps, bins = request.steps, request.bins
    if steps is None:
        most = methods.most_steps(settings, chains) if methods.learns(settings) else _NO_LIMIT
        steps = most if request.until_error or request.max_seconds else usual_steps
    if bins is None and not methods.learns(settings):
        row = chains * len(settings["betas"]) * _RECORD_BYTES
        if {"structure_factor", "overlap_distribution"} & {*(request.measure or ())}:
            bins = _BINS_OF_ARRAYS
        elif not hosts.least(trace_bytes(row, steps, None) <= host_bytes() / 2)[0]:
            bins = _DEFAULT_BINS
    sizes = {
        "chains": chains,
        "steps": steps,
        "bins": bins,
        "tune": bool(step_sizes(simulation.kernel)),
    }
    return _as_given(simulation) | sizes | {"devices": request.devices, "split": request.split}


def _as_given(simulation: Simulation) -> dict[str, Any]:
    request = simulation.request
    start = {"check_start": request.check_start, "init": request.start}
    thin = 1 if request.thin is None else request.thin
    return {"thin": thin, "seed": simulation.generator, "bins": request.bins, **start}


def _check_early(simulation: Simulation, out: Path | None) -> None:
    """What `sample` would refuse only after the pilots."""
    request, kernel = simulation.request, simulation.kernel
    chains = 1 if request.chains is None else request.chains
    steps = 1 if request.steps is None else min(request.steps, 1)
    given: dict[str, Any] = _as_given(simulation) | {"chains": chains, "steps": steps}
    with checkpoints(out, request.checkpoint_seconds, may_exist=request.overwrite):
        unused: dict[str, Any] = {"init_each": None, "observe": None, "tune": False}
        job = new_job(kernel, **given, **unused, until_error=simulation.until_error)
        Driver(job, choose_teams(kernel, job.rng, None, 1))
