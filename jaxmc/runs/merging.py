"""`merge`: the runs or the scans of a job array as one, with all their chains."""

import itertools
import os
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxmc.engine.ladder import over_betas
from jaxmc.io.run_files import leaves, recipes, run_file
from jaxmc.mcmc.auto.kernel import knowing
from jaxmc.mcmc.capabilities import innermost
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import step_sizes, with_step_sizes
from jaxmc.mcmc.leaves import with_keys
from jaxmc.mcmc.parameters import holding
from jaxmc.results import pooling
from jaxmc.results.ensemble import final_states, hidden_parts
from jaxmc.results.run import Run
from jaxmc.rng import Philox
from jaxmc.runs.resuming import load
from jaxmc.scaling import Scan, family

R = TypeVar("R", Run, Scan)


def merge(runs: Iterable[R]) -> R:
    """Pool runs that differ only in their seeds, as if one run had had all their chains.

    Cumulants, reweighting and crossings then come from all records together, which is not the same
    as averaging each run's result. Runs of unequal length are cut to the shortest, with a warning.

    Args:
        runs: Two or more `Run`s, or paths of run files; or two or more `Scan`s, whose runs are
            pooled size by size. Runs that differ in anything else, or share a seed, are refused.

    Returns:
        A `Run` or a `Scan`, like those given.
    """
    if isinstance(runs, str | os.PathLike | Run | Scan):
        raise TypeError("merge takes a list of runs, or a list of scans")
    given: list[Any] = [load(x) if isinstance(x, str | os.PathLike) else x for x in runs]
    if given and all(isinstance(one, Scan) for one in given):
        return _of_scans(given)  # type: ignore[return-value]
    if not given or not all(isinstance(one, Run) for one in given):
        raise TypeError("merge takes a list of runs, or a list of scans")
    return _of_runs(given)  # type: ignore[return-value]


def _of_scans(scans: Sequence[Scan]) -> Scan:
    if any(family.is_grid(run.kernel) for scan in scans for run in scan.runs.values()):
        raise ValueError(
            "each phase diagram has chosen its own temperatures near the transitions, so they "
            "cannot be pooled: give each job other values of the parameter, or more steps"
        )
    if any("near" in family.own_note(run) for scan in scans for run in scan.runs.values()):
        raise ValueError("the lines of phase diagrams have temperatures of their own choice")
    if len(ratios := {scan.ratio for scan in scans}) > 1:
        raise ValueError(f"the scans differ in their ratio: {', '.join(map(str, ratios))}")
    sizes = sorted({size for scan in scans for size in scan.runs})
    runs = [_of_runs([x.runs[size] for x in scans if size in x.runs]) for size in sizes]
    return Scan(runs, ratio=ratios.pop())


def _of_runs(runs: Sequence[Run]) -> Run:
    for k, run in enumerate(runs):
        if not run.steps:
            raise ValueError(f"run {k} stopped during its warm-up, and has no records: resume it")
        if difference := _difference(runs[0], run):
            raise ValueError(
                f"the runs 0 and {k} are not of one ensemble: they differ in {difference}"
            )
    for (j, one), (k, other) in itertools.combinations(enumerate(runs), 2):
        if pooling.share_a_seed(one, other):
            raise ValueError(
                f"the runs {j} and {k} have the same seed, and so the same first chains: give each "
                "job a seed of its own"
            )
    return pooling.pooled(runs) if runs[1:] else runs[0]


def _difference(one: Run, other: Run) -> str | None:
    facts = list(map(_facts, (one, other)))
    names = (name for name in facts[0] | facts[1] if facts[0].get(name) != facts[1].get(name))
    return next(names, None)


def _facts(run: Run) -> dict[str, Any]:
    """Step sizes and learned weights may differ, since they leave the target as it is."""
    description, arrays = (
        describe(run.kernel),
        leaves.of_tree(run_file.parameters_of(run.kernel), ""),
    )
    plain = with_step_sizes(run.kernel, [holding(x, np.ones(())) for x in step_sizes(run.kernel)])  # type: ignore[arg-type]
    return {
        "their model": (description.title, description.identity()),
        **{name.lstrip("."): x.tolist() for name, x in arrays.items()},
        "their kernel": recipes.recipe(plain)
        or [type(x).__qualname__ for x in (plain, *innermost(plain))],
        "their functions": _functions(run),
        "thin": run.thin,
        "the size of their groups": hidden_parts(run)["group_size"],
        "their bins": run.bin_size,
        "what they record": {name: (x.shape[2:], x.dtype) for name, x in run.trace.items()},
    }


def _functions(run: Run) -> str | None:
    """A user's code is known by the program that it makes of a step."""
    if recipes.recipe(run.kernel):
        return None
    arrays, rest = eqx.partition(over_betas(knowing(run.kernel)), eqx.is_array)

    def step(arrays: Any, state: Any) -> Any:
        return eqx.combine(arrays, rest).step(Philox(0), with_keys(state))[0]

    return jax.jit(step).lower(arrays, jax.tree.map(lambda x: x[0], final_states(run))).as_text()
