"""The models that the command line offers, by name, and the kernels that it makes of them."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmc import compat, lattice, mcmc, models
from jaxmc._checks import one_of
from jaxmc.cli.options import exchange_file, methods, model_file
from jaxmc.cli.options.request import FLUIDS
from jaxmc.cli.options.updates import UPDATES, overrelaxes
from jaxmc.lattice.checks.verdicts import REFLECTION
from jaxmc.lattice.contract.hints import breaking, needs_acceptance
from jaxmc.lattice.geometry.grid import is_torus
from jaxmc.lattice.updates.auto import heat_bath
from jaxmc.lattice.updates.clusters import has_clusters
from jaxmc.lattice.updates.replicas import MEASURES
from jaxmc.models.ising_scales import critical_beta
from jaxmc.models.observables import OBSERVABLES, as_extras
from jaxmc.models.over import over
from jaxmc.models.spins import SpinModel

_OF_UPDATES = {"magnetization": ["kawasaki", "packed-kawasaki"], "fourier_mass": ["hmc"]}
_CONTINUOUS = ("field", "coupling", "anisotropy", "mass", "mass_squared", "quartic")
_SPIN_STEPS = 2.5e6  # of one chain of a magnet
AUTO = "auto"
_ANY = ["metropolis", "glauber", "multihit"]
_CLUSTERS = ["swendsen-wang", "wolff", "hybrid", "heatbath"]


class Entry(NamedTuple):
    build: Callable[..., Any]
    options: dict[str, Any]
    """The model's own options, with their defaults."""
    updates: list[str]
    """The default comes first."""
    beta: Callable[..., float]
    optional: tuple[str, ...] = ()
    """Further options, which are passed on only if they are given."""


def _ising_beta(grid: lattice.Lattice, **_: Any) -> float:
    critical = critical_beta(sum(extent > 1 for extent in grid.shape))
    return critical if is_torus(grid) and math.isfinite(critical) else 0.3


def _gauge(n: int, beta: float) -> Entry:
    build = functools.partial(models.Gauge, n=n, special=n > 1)
    updates = ["hybrid", "heatbath", *_ANY, *["winding"] * (n == 1)]
    return Entry(build, {}, updates, lambda _: beta, ("measure", "flow_time"))


MODELS = {
    "ising": Entry(
        models.Ising,
        {"field": 0.0},
        [*_ANY, *_CLUSTERS, "kawasaki", "packed-kawasaki", "houdayer"],
        _ising_beta,
        ("coupling", "measure"),
    ),
    "glass": Entry(models.SpinGlass, {}, [*_ANY, "heatbath", "houdayer"], lambda _: 0.5),
    "potts": Entry(
        models.Potts,
        {"states": 3},
        [*_CLUSTERS, "potts-heatbath", *_ANY, "kawasaki"],
        lambda _, states: math.log(1 + abs(states) ** 0.5),
        ("coupling", "measure"),
    ),
    "on": Entry(
        models.ON,
        {"components": 3},
        ["hybrid", "heatbath", "swendsen-wang", "wolff", "reflections", "rotations", *_ANY],
        lambda _, components: 1.0,
        ("coupling", "field", "anisotropy", "measure"),
    ),
    "gaussian": Entry(
        models.Gaussian,
        {"mass": 0.5},
        ["overrelaxation", "heatbath", "hybrid", *_ANY, "hmc", "multigrid"],
        lambda _, mass: 1.0,
        ("measure",),
    ),
    "phi4": Entry(
        models.Phi4,
        {"mass_squared": -1.0, "quartic": 0.5},
        [*_ANY, "hybrid", "hmc"],
        lambda _, **__: 1.0,
        ("measure",),
    ),
    "u1": _gauge(1, 2.0),
    "su2": _gauge(2, 2.0),
    "su3": _gauge(3, 6.0),
}
LATTICES: dict[str, Callable[..., lattice.Lattice]] = {
    "hypercubic": lattice.Lattice,
    "triangular": lattice.Lattice.triangular,
    "honeycomb": lattice.Lattice.honeycomb,
    "kagome": lattice.Lattice.kagome,
    "bcc": lattice.Lattice.bcc,
    "fcc": lattice.Lattice.fcc,
    "pyrochlore": lattice.Lattice.pyrochlore,
}
_OF_OVERLAPS = ("overlap_squared", "overlap_kurtosis", "link_overlap", "glass_susceptibility")
_CHARGE = "charge_squared"


def _entry(model: str) -> Entry:
    if exchange_file.is_one(model):
        updates = [
            "hybrid",
            "heatbath",
            *_ANY,
            "swendsen-wang",
            "wolff",
            "reflections",
            "rotations",
        ]
        optional = ("field", "anisotropy", "measure", *exchange_file.OPTIONS)
        return Entry(functools.partial(exchange_file.build, model), {}, updates, _no_beta, optional)
    if not model_file.is_one(model):
        return MODELS[one_of("model", model, [*MODELS, *FLUIDS])]
    updates = [
        x for x in UPDATES if x not in ("overrelaxation", "potts-heatbath", "multigrid", "winding")
    ]
    build = functools.partial(_users_model, model)
    return Entry(build, {}, updates, lambda _: model_file.usual_beta(model), ("measure", "set"))


def _no_beta(_: lattice.Lattice) -> float:
    raise ValueError("give the --temperature of this magnet, in kelvin")


def _users_model(name: str, grid: lattice.Lattice, *, beta: Any, **options: Any) -> lattice.Model:
    """A plain torus is passed as its extents, of which the function may make any lattice."""
    shape = grid.shape if is_torus(grid) else grid
    model = model_file.called(name, shape, beta, options.get("set", {}))
    if not isinstance(model, lattice.Model):
        raise TypeError(f"{name} must return a jaxmc.Hamiltonian, not {type(model).__name__}")
    if model.beta.shape != np.shape(beta) or not np.allclose(model.beta, beta, rtol=1e-6, atol=0):
        raise ValueError(f"{name} must give its model the beta that it is handed")
    if "measure" not in options:
        return model
    if not isinstance(model, SpinModel):
        raise ValueError(f"--measure needs a jaxmc.Hamiltonian, and {name} gives another model")
    return model.with_extras(as_extras(model, [*model.extras(), *options["measure"]]))


def describe(
    model: str,
    update: str | None,
    betas: Sequence[float] | None,
    given: Mapping[str, Any],
    **geometry: Any,
) -> dict[str, Any]:
    """A complete description of a kernel, in JSON's types, from what the user chose."""
    entry = _entry(model)
    given = {name: value for name, value in given.items() if value is not None}
    if model == "phi4" and "mass" in given and "mass_squared" not in given:
        given["mass_squared"] = given.pop("mass") ** 2
    for name in given.keys() & _OF_UPDATES:
        if update not in (own := _OF_UPDATES[name]):
            raise ValueError(f"--{name.replace('_', '-')} is for --update {' or '.join(own)}")
    if "flow_time" in given and _CHARGE not in given.get("measure", ()):
        raise ValueError(f"--flow-time is for --measure {_CHARGE}")
    of_kernel = _replicas(model, update, given)
    of_kernel |= {name: given.pop(name) for name in given.keys() & _OF_UPDATES}
    if extra := given.keys() - {*entry.options, *entry.optional}:
        raise ValueError(f"--{min(extra).replace('_', '-')} does not apply to {model}")
    if update not in (None, AUTO, *entry.updates):
        in_hybrid = ["overrelaxation"] * (entry.updates[0] == "hybrid")
        in_hybrid += ["swendsen-wang", "wolff"] * (model == "phi4")
        why = "is not ergodic alone" if update in in_hybrid else "is no update"
        known = ", ".join([*entry.updates, AUTO])
        raise ValueError(f"{update!r} {why} for {model}: choose from {known}")
    options = {**entry.options, **given}
    if not betas:
        usual = entry.beta(_lattice(geometry), **{name: options[name] for name in entry.options})
        betas = [usual / (float(np.abs(options.get("coupling", 1)).max()) or 1)]
    found = {"model": model, **geometry, "options": options, "betas": list(betas), **of_kernel}
    return found | {"update": update or _first_valid(found)}


def _replicas(model: str, update: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """Takes out of `given` what is meant for them, and not for the model."""
    count, names = given.pop("replicas", None), given.pop("measure", [])
    of_overlaps = {*MEASURES, *_OF_OVERLAPS}
    known = {*OBSERVABLES, *of_overlaps, _CHARGE, methods.FREE_ENERGY}
    for name in names:
        one_of("observable to measure", name, sorted(known))
    # Without replicas, the length is that of the order parameter.
    are_needed = any(name in of_overlaps - {"length_ratio"} or model == "glass" for name in names)
    if count is None and not (are_needed or update == "houdayer"):
        given |= {"measure": names} if names else {}
        return {}
    if own := [name for name in names if name not in of_overlaps]:
        given["measure"] = own
    overlaps = [name for name in MEASURES if name in names]
    return {"replicas": 2 if count is None else count, "overlaps": overlaps}


def _model(description: Mapping[str, Any]) -> lattice.Model:
    name, betas, grid = description["model"], description["betas"], _lattice(description)

    usual = betas if len(betas) > 1 else betas[0]

    def build(beta: Any = usual, **values: float) -> lattice.Model:
        return _entry(name).build(
            grid, beta=beta, **with_values(name, description["options"], values)
        )

    return over(build, **description["over"]) if "over" in description else build()


def with_values(
    model: str, options: Mapping[str, Any], values: Mapping[str, float]
) -> dict[str, Any]:
    if values and model_file.is_one(model):
        return {**options, "set": {**(options.get("set") or {}), **values}}
    return {**options, **values}


def checked_over(model: str, values: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    entry, is_users = _entry(model), model_file.is_one(model)
    known = [name for name in _CONTINUOUS if name in (*entry.options, *entry.optional)]
    for name in values:
        if not is_users and name not in known:
            choice = f"choose from {', '.join(known)}" if known else "it has none that can vary"
            raise ValueError(f"--over {name} is no parameter of {model}: {choice}")
        if ((given["set"] or {}) if is_users else given).get(name) is not None:
            raise ValueError(f"{name} is given one value, and several by --over: give it once")
    return values


def _first_valid(description: Mapping[str, Any]) -> str:
    """Some couplings and fields rule out the usual update."""
    if exchange_file.is_one(description["model"]):
        return "hybrid"
    if model_file.is_one(description["model"]):
        return "hybrid" if overrelaxes(_model(description)) else "metropolis"
    entry = MODELS[description["model"]]
    if "over" not in description and description["options"].keys() <= {*entry.options, "measure"}:
        return entry.updates[0]
    model = _model(description)
    if needs_acceptance(model, REFLECTION.method):
        return compat.ANISOTROPIC_UPDATE
    for name in entry.updates:
        with contextlib.suppress(ValueError):
            # Clusters in a field are right, but seldom the best.
            if not (
                isinstance(UPDATES[name](model), lattice.Wolff | lattice.SwendsenWang)
                and breaking(model)
            ):
                return name
    return "metropolis"


def build_kernel(description: Mapping[str, Any], *, is_split: bool = False) -> mcmc.Kernel:
    """With any replicas and method. Where clusters are ruled out, `AUTO` is the usual update."""
    model, update = _model(description), description["update"]
    own = {name: description[name] for name in description.keys() & _OF_UPDATES}
    if update == AUTO and not is_split and has_clusters(model):
        kernel: mcmc.Kernel = lattice.Auto(model)
    elif update == AUTO and _first_valid(description) == "heatbath":
        kernel = heat_bath(model)
    else:
        update = _first_valid(description) if update == AUTO else update
        kernel = UPDATES[one_of("update", update, UPDATES)](model, **own)
    if "repeats" in description:
        kernel = mcmc.Repeat(kernel, description["repeats"])
    if "replicas" in description:
        replicas = lattice.Houdayer if description["update"] == "houdayer" else lattice.Replicas
        kernel = replicas(kernel, description["replicas"], measure=description["overlaps"])
    return methods.around(kernel, description)


def default_size(description: Mapping[str, Any]) -> tuple[int, int]:
    """Chains and steps."""
    grid = _lattice(description)
    if exchange_file.is_one(description["model"]):
        return _size_of_a_magnet(description)
    if model_file.is_one(description["model"]):  # which costs about as much
        description = {**description, "model": "phi4"}
    return compat.default_size(
        description, grid.size if grid.cell else math.prod(description["shape"])
    )


def _size_of_a_magnet(description: Mapping[str, Any]) -> tuple[int, int]:
    """Two vectors of chains. Small sizes are cheap, and decide how well a scan extrapolates."""
    read = (description["options"].get(name) for name in ("cutoff", "anisotropic"))
    atoms = exchange_file.magnet(description["model"], *read).labels
    spins = len(atoms) * math.prod(description["shape"])
    if methods.learns(description):
        return compat.default_size({**description, "model": "on"}, spins)
    steps = 500 * int(np.clip(round(_SPIN_STEPS / 500 / spins), 2, 8))
    return 32, steps // 4 if description["options"].get("dipolar") else steps


def _lattice(description: Mapping[str, Any]) -> lattice.Lattice:
    build = LATTICES[one_of("lattice", description["lattice"], LATTICES)]
    return build(description["shape"], periodic=description["periodic"])
