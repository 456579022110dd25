"""What makes runs one scan: one model, a size for each, and a ratio whose curves cross."""

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmc._checks import is_built_in, one_of, warn
from jaxmc.lattice import Model
from jaxmc.lattice.contract.hints import HasSpins, Hints, IsMagnet, hints_of
from jaxmc.lattice.geometry.names import cells_of, kind_of
from jaxmc.lattice.storage.measuring import observed_names
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import each_point, varied_in
from jaxmc.mcmc.varied import with_arrays
from jaxmc.results.run import Run
from jaxmc.scaling.crossings import HELICITY, RATIOS

NOTE = "scan"
"""The entry of a run's notes with its `size`, and the `request` and `ratio` of its scan.

A run near a transition of a phase diagram also has `near`, and the digest of its `survey`."""


def scanned_model(kernel: Any) -> Model:
    if not isinstance(kernel, Kernel) or (model := model_of(kernel)) is None:
        raise TypeError(f"a scan needs an update of a lattice model, not {type(kernel).__name__}")
    return model


def check_kernel(kernel: Any) -> None:
    model = scanned_model(kernel)
    lines = [np.ravel(one.beta) for one in each_point(model)]
    if varied := varied_in(model):
        varied.values("a scan")
        if all(len(betas) == 1 for betas in lines) and not np.ptp(lines):
            return
    if any(len(betas) < 2 or len(np.unique(betas)) < len(betas) for betas in lines):
        raise ValueError(
            "a scan needs two or more temperatures, each of them once; or one, and several values "
            "of a parameter"
        )


def is_grid(kernel: Kernel) -> bool:
    """Whether it has several betas at each value of a parameter."""
    varied = varied_in(kernel)
    return varied is not None and len(varied.point_of) > len(varied.points)


def mean_field_of(kernel: Kernel) -> float | None:
    """The temperature of a magnet's transition in that approximation."""
    model = scanned_model(kernel)
    return model.facts()["mean_field_temperature"] if isinstance(model, IsMagnet) else None


def has_replicas(run: Run) -> bool:
    return first_with(run.kernel, HasReplicas) is not None


def size_of(run: Run) -> int:
    return own_note(run).get("size") or required_model(run.kernel).lattice.shape[0]


def own_note(run: Run) -> dict[str, Any]:
    note = run.notes.get(NOTE)
    return note if isinstance(note, dict) else {}


def digest_of(survey: Run) -> str:
    request = json.dumps(own_note(survey).get("request"), sort_keys=True)
    return hashlib.sha256(request.encode()).hexdigest()[:16]


def is_near(run: Run, survey: Mapping[int, Run]) -> bool:
    """Whether it was made for this survey, and is not left over from an earlier one."""
    size = size_of(run)
    return size in survey and own_note(run).get("survey") == digest_of(survey[size])


def sorted_out(given: Iterable[Run]) -> tuple[list[Run], list[Run], list[int]]:
    """A scan's own runs; those near the transitions of a grid; and the sizes without records."""
    runs = list(given.values() if isinstance(given, dict) else given)
    if not runs or not all(isinstance(run, Run) for run in runs):
        raise TypeError("runs must be a list of what jaxmc.sample or jaxmc.load returns")
    for run in runs:
        check_kernel(run.kernel)
    has_grid = any(is_grid(run.kernel) for run in runs)
    near = [run for run in runs if has_grid and "near" in own_note(run)]
    main = [run for run in runs if run not in near]
    if not any(run.steps for run in main):
        raise ValueError(
            f"the run of size {size_of(main[0])} stopped during its warm-up, and has no records: "
            "give it more time; with a folder to keep it in, a scan goes on from there"
        )
    waiting = sorted(size_of(run) for run in main if not run.steps)
    return [x for x in main if x.steps], [x for x in near if x.steps], waiting


def by_size(given: Iterable[Run], *, is_near: bool = False) -> dict[int, Run]:
    """The ranges of runs that are `near` a transition need not overlap, if there is none."""
    runs = list(given)
    runs.sort(key=size_of)
    for small, large in itertools.pairwise(runs):
        _check_pair(small, large, is_near)
    return {size_of(run): run for run in runs}


def _check_pair(small: Run, large: Run, is_near: bool) -> None:
    if size_of(small) == size_of(large):
        raise ValueError(f"two runs have the size {size_of(small)}: a scan takes one of each")
    models = [required_model(run.kernel) for run in (small, large)]
    kinds = [(name_of(x), kind_of(x.lattice), len(cells_of(x.lattice))) for x in models]
    if kinds[0] != kinds[1]:
        titles = " and ".join(repr(describe(run.kernel).title) for run in (small, large))
        raise ValueError(f"a scan is of one model on one kind of lattice, not of {titles}")
    both = f"the sizes {size_of(small)} and {size_of(large)}"
    if has_replicas(small) != has_replicas(large):
        raise ValueError(f"of {both}, only one has replicas, so their ratios are not the same")
    first, second = map(varied_in, models)
    if (first and first.names, is_grid(small.kernel)) != (
        second and second.names,
        is_grid(large.kernel),
    ):
        raise ValueError(f"{both} do not vary the same parameters")
    what, ranges = "temperatures", [np.asarray(x.beta) for x in models]
    if first and second and is_grid(small.kernel):
        if first.points != second.points:
            raise ValueError(f"{both} have different values of {first.names[0]}")
    elif first and second:
        if models[0].beta[0] != models[1].beta[0]:
            raise ValueError(f"{both} are at different temperatures")
        what, ranges = first.names[0], [np.ravel(x.points) for x in (first, second)]
    if not is_near and max(map(np.min, ranges)) >= min(map(np.max, ranges)):
        raise ValueError(f"{both} have no range of {what} in common")
    if name := _other_parameter(*models):
        warn(f"{both} differ in {name}, which must scale with the size for their crossing to hold")


def _other_parameter(first: Model, second: Model) -> str | None:
    """Arrays for each site or bond differ in shape, and are not compared."""
    if varied := varied_in(first):
        first, second = (with_arrays(x, dict.fromkeys(varied.arrays, 0)) for x in (first, second))
    for field in dataclasses.fields(first):
        if field.name in ("lattice", "beta", "_extras", "_varied", "_phases"):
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
    if asked is None and isinstance(model, IsMagnet) and model.why_no_transition():
        return None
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
    if isinstance(model, IsMagnet) and (reason := model.why_no_transition()):
        return reason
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
