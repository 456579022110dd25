"""A run's records with named axes, as xarray and ArviZ hold them."""

import importlib
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxmc._version import __version__
from jaxmc.engine.ladder import TRAFFIC
from jaxmc.mcmc.capabilities import HasPopulation, innermost
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.leaves import as_record
from jaxmc.mcmc.parameters import betas_of, ladder_size, tempered_parts
from jaxmc.mcmc.target import Target
from jaxmc.results.ensemble import Ensemble
from jaxmc.results.estimators import HasWeights

SHARED_AXES = ("chain", "draw", "beta")


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def trace_axes(key: str, shape: tuple[int, ...], betas: Any, keys: Collection[str]) -> list[str]:
    """The names of the axes of one observable. `betas` is None if there is one target."""
    axes = [unused(f"{key}_dim_{axis}", keys) for axis in range(len(shape))]
    axes[:2] = SHARED_AXES[:2]
    if betas is not None and shape[2:3] == betas.shape:
        axes[2] = "beta"
    return axes


def as_dataset(run: Ensemble) -> Any:
    return _dataset(run, {**run.trace, **_statistics(run)}, _totals(run))


def as_inference_data(run: Ensemble) -> Any:
    if isinstance(run.kernel, HasWeights):
        raise ValueError(
            f"the records of {type(run.kernel).__name__} need their weights, which ArviZ would "
            "ignore: use run.estimate, or run.to_xarray for the records with their weights"
        )
    arviz = _needed("arviz")
    traffic = {name: run.trace[name] for name in TRAFFIC if name in run.trace}
    groups = {
        "posterior": _dataset(run, {k: x for k, x in run.trace.items() if k not in traffic}, {}),
        "sample_stats": _by_draw(_dataset(run, _statistics(run) | traffic, _totals(run))),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return _needed("xarray").DataTree.from_dict(groups)


def _by_draw(statistics: Any) -> Any:
    """ArviZ needs both axes in each variable, so a total of the whole run is repeated."""
    axes = {axis: statistics[axis] for axis in SHARED_AXES[:2]}
    totals = {k: x for k, x in statistics.data_vars.items() if "draw" not in x.dims}
    return statistics.assign({name: x.expand_dims(axes) for name, x in totals.items()})


def beta_labels(betas: np.ndarray) -> np.ndarray:
    """The decimals that were rounded to them, so that `sel` finds 0.3 and a table prints it."""
    return np.array([float(str(beta)) for beta in betas])


def _needed(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ModuleNotFoundError(f"this needs {package}: pip install {package}") from None


def _dataset(run: Ensemble, records: Mapping[str, Any], totals: Mapping[str, np.ndarray]) -> Any:
    has_betas = (
        ladder_size(run.kernel)
        or run.parameters
        or (isinstance(run.kernel, HasPopulation) and betas_of(run.kernel).ndim)
    )
    betas = np.asarray(betas_of(run.kernel)) if has_betas else None
    chains, draws = next(iter(run.trace.values())).shape[:2]
    labels: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    if betas is not None:
        labels["beta"] = beta_labels(betas)
        own = {name: x for name, x in run.parameters.items() if name != "beta"}
        labels |= {unused(name, [*records, *SHARED_AXES]): ("beta", x) for name, x in own.items()}
    variables: dict[str, Any] = {}
    for name, values in records.items():
        key = unused(name, [*variables, *SHARED_AXES])
        variables[key] = trace_axes(key, values.shape, betas, records), np.array(values)
    for name, values in totals.items():
        axes = ["beta"] * (betas is not None and values.shape[:1] == betas.shape)
        axes += [f"kernel_part_{k}" for k in range(values.ndim - len(axes))]
        variables[unused(name, variables)] = axes, values
    for axes, values in variables.values():  # ArviZ makes no table of an axis without labels
        labels = dict(zip(axes, map(np.arange, values.shape), strict=True)) | labels
    about = {"title": describe(run.kernel).title, "warmup": run.warmup, "thin": run.thin}
    about |= {"bin_size": run.bin_size, "inference_library": "jaxmc"}
    about |= {"inference_library_version": __version__}
    if isinstance(run.kernel, HasWeights):
        about["comment"] = "these records are not canonical, and need their weights"
    found = _needed("xarray").Dataset(variables, labels, about)
    for name in found.variables.keys() & (units := describe(run.kernel).units()):
        found[name].attrs["units"] = units[name]
    return found


def _totals(run: Ensemble) -> dict[str, np.ndarray]:
    counts = {name: getattr(run, name) for name in ("accepted", "proposed", "invalid", "clipped")}
    return {"acceptance_rate": np.asarray(run.acceptance), **counts}


def _statistics(run: Ensemble) -> dict[str, np.ndarray]:
    """`lp`, the log of each record's weight, where the records tell it."""
    if "lp" in run.trace or isinstance(run.kernel, HasWeights):
        return {}
    if (description := describe(run.kernel)).is_system and "energy" in run.trace:
        total = np.asarray(run.trace["energy"], float) * description.size
        return {"lp": -np.asarray(betas_of(run.kernel), float) * total}
    targets = [x for x in tempered_parts(innermost(run.kernel)[0]) if isinstance(x, Target)]
    if not targets or run.bin_size > 1 or (positions := _recorded_positions(run)) is None:
        return {}
    rungs = np.arange(ladder_size(run.kernel) or 0)

    def of_record(position: Any) -> Any:
        if not len(rungs):
            return targets[0](position)
        return jax.vmap(lambda k, x: targets[0].rung(k)(x))(rungs, position)

    return {"lp": np.asarray(jax.lax.map(jax.vmap(of_record), positions))}


def _recorded_positions(run: Ensemble) -> Any:
    """The trace as a tree of positions, if it is one: that is, if the last record is the state."""
    last = as_record(run.positions, "position")
    if not run.steps or not all(
        name in run.trace and np.array_equal(run.trace[name][:, -1], values)
        for name, values in last.items()
    ):
        return None
    return jax.tree.unflatten(jax.tree.structure(run.positions), [run.trace[k] for k in last])
