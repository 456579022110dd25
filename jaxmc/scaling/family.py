"""What makes runs one scan: one model, a size for each, and a ratio whose curves cross."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmc._checks import one_of, warn
from jaxmc.lattice import Model
from jaxmc.lattice.contract.hints import HasSpins, Hints, hints_of
from jaxmc.lattice.contract.inheritance import is_built_in
from jaxmc.lattice.geometry.names import cells_of, kind_of
from jaxmc.lattice.storage.measuring import observed_names
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.results.run import Run
from jaxmc.scaling.crossings import HELICITY, RATIOS

NOTE = "scan"
"""The entry of a run's notes with its `size`, and the `request` and `ratio` of its scan."""


def as_betas(beta: Any, temperature: Any) -> np.ndarray:
    if (beta is None) == (temperature is None):
        raise TypeError("give either beta or temperature")
    name, given = ("temperature", temperature) if beta is None else ("beta", beta)
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {given!r}")
    if not np.all(np.isfinite(values) & (values > 0 if beta is None else values >= 0)):
        raise ValueError(f"{name} must be finite, and {'above' if beta is None else 'at least'} 0")
    return 1 / values.astype(float) if beta is None else values.astype(float)


def check_kernel(kernel: Any) -> None:
    if not isinstance(kernel, Kernel) or (model := model_of(kernel)) is None:
        raise TypeError(f"a scan needs an update of a lattice model, not {type(kernel).__name__}")
    betas = np.ravel(model.beta)
    if len(betas) < 2 or len(np.unique(betas)) < len(betas):
        raise ValueError("a scan needs two or more temperatures, each of them once")


def size_of(run: Run) -> int:
    return own_note(run).get("size") or required_model(run.kernel).lattice.shape[0]


def own_note(run: Run) -> dict[str, Any]:
    note = run.notes.get(NOTE)
    return note if isinstance(note, dict) else {}


def by_size(runs: Iterable[Run]) -> dict[int, Run]:
    runs = list(runs.values() if isinstance(runs, dict) else runs)
    if not runs or not all(isinstance(run, Run) for run in runs):
        raise TypeError("runs must be a list of what jaxmc.sample or jaxmc.load returns")
    for run in runs:
        check_kernel(run.kernel)
        if not run.steps:
            raise ValueError(
                f"the run of size {size_of(run)} stopped during its warm-up, and has no records: "
                "give it more time; with a folder to keep it in, a scan goes on from there"
            )
    runs.sort(key=size_of)
    for small, large in itertools.pairwise(runs):
        _check_pair(small, large)
    return {size_of(run): run for run in runs}


def _check_pair(small: Run, large: Run) -> None:
    if size_of(small) == size_of(large):
        raise ValueError(f"two runs have the size {size_of(small)}: a scan takes one of each")
    models = [required_model(run.kernel) for run in (small, large)]
    kinds = [(name_of(x), kind_of(x.lattice), len(cells_of(x.lattice))) for x in models]
    if kinds[0] != kinds[1]:
        titles = " and ".join(repr(describe(run.kernel).title) for run in (small, large))
        raise ValueError(f"a scan is of one model on one kind of lattice, not of {titles}")
    both = f"the sizes {size_of(small)} and {size_of(large)}"
    if len({first_with(run.kernel, HasReplicas) is None for run in (small, large)}) > 1:
        raise ValueError(f"of {both}, only one has replicas, so their ratios are not the same")
    if max(x.beta.min() for x in models) >= min(x.beta.max() for x in models):
        raise ValueError(f"{both} have no range of temperatures in common")
    if name := _other_parameter(*models):
        warn(f"{both} differ in {name}, which must scale with the size for their crossing to hold")


def _other_parameter(first: Model, second: Model) -> str | None:
    """Arrays for each site or bond differ in shape, and are not compared."""
    for field in dataclasses.fields(first):
        if field.name in ("lattice", "beta", "_extras"):
            continue
        values = [jax.tree.leaves(getattr(model, field.name)) for model in (first, second)]
        if len(values[0]) != len(values[1]) or any(
            np.shape(a) == np.shape(b) and not callable(a) and np.any(a != b)
            for a, b in zip(*values, strict=True)
        ):
            return "their couplings or fields" if field.name[0] == "_" else field.name
    return None


def is_planar_xy(model: Model) -> bool:
    is_xy = isinstance(model, Hints) and getattr(model, "components", None) == 2
    return is_xy and len(cells_of(model.lattice)) == 2


def has_vortex_transition(kernel: Kernel) -> bool:
    """Kosterlitz and Thouless's: the XY model in a plane, with the symmetry that clusters need."""
    model = required_model(kernel)
    return is_planar_xy(model) and isinstance(model, HasSpins) and model.turns_freely()


def chosen_ratio(kernel: Kernel, names: Sequence[str], asked: str | None) -> str | None:
    """Of the observables `names`."""
    model = required_model(kernel)
    own = (
        set(describe(kernel).reported())
        if isinstance(model, Hints)
        else {"energy", "specific_heat"}
    )
    own -= _added_by_a_subclass(model)
    fit = [name for name in names if name in RATIOS or name not in own]
    fit = [name for name in fit if name != HELICITY or is_planar_xy(model)]
    if asked is not None:
        if not fit:
            raise ValueError(f"{asked!r} cannot be the ratio: {without_a_ratio(kernel)}")
        return one_of("ratio", asked, fit)
    usual = [HELICITY] * hints_of(model).is_isotropic()
    usual += ["staggered_binder", "binder", "length_ratio"]
    usual += ["overlap_kurtosis"] * describe(kernel).is_quenched
    return next((name for name in usual if name in fit), None)


def _added_by_a_subclass(model: Model) -> set[str]:
    parent: Any = next(x for x in type(model).__mro__ if is_built_in(x) and issubclass(x, Model))
    return model.derived().keys() - parent.derived(model).keys()


def check_ratio(kernel: Kernel, asked: str | None) -> None:
    """Before anything is simulated."""
    if asked is not None:
        model = required_model(kernel)
        chosen_ratio(kernel, [*describe(kernel).shown(), *observed_names(model)], asked)


def without_a_ratio(kernel: Kernel) -> str:
    model = required_model(kernel)
    if describe(kernel).is_quenched:
        return "the order of a glass shows only between replicas, and these runs have none"
    if hints_of(model).hidden_in_tables():
        return (
            "a frustrated antiferromagnet has no known order parameter; "
            "if it orders, the peak of its structure_factor grows with the volume"
        )
    if isinstance(model, HasSpins) and (reason := model.why_no_order()):
        return reason
    if isinstance(model, Hints):
        return "this model has no order parameter whose Binder cumulant could cross"
    return "this model has no `binder`: let its `derived` give one, or name another as `ratio`"
