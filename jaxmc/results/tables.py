"""Which of a run's observables a reader is shown, and their tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from jaxmc._tables import Rows, estimate_table, number
from jaxmc.engine.ladder import over_betas
from jaxmc.lattice.contract.hints import Hints
from jaxmc.lattice.storage.measuring import observed_names
from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.lattice.updates.reports import arrays_of, shown_by, title_of
from jaxmc.mcmc.keys import with_keys
from jaxmc.mcmc.parameters import betas_of, tempered_parts
from jaxmc.methods.tempering import TRAFFIC
from jaxmc.results.estimators import TOTAL_ENERGY, HasEstimators
from jaxmc.stats.result import entries_of

if TYPE_CHECKING:
    from jaxmc.results.run import Run

_MOST_ENTRIES, _MOST_NAMES = 12, 24


def featured(run: Run) -> list[str]:
    """What its method adds to the observables of its model."""
    names = run.kernel.featured() if isinstance(run.kernel, HasEstimators) else []
    return [name for name in names if name in run.names]


def headlines(run: Run) -> list[str]:
    """Without what the library records only to derive something else, or what would mislead."""
    kernel, model = run.kernel, model_of(run.kernel)
    hidden = {*TRAFFIC, TOTAL_ENERGY}
    if isinstance(model, Hints):
        whole = over_betas(kernel)
        own = eqx.filter_eval_shape(jax.vmap(lambda x: whole.observe(with_keys(x))), run._states)
        hidden |= own.keys() - observed_names(model)
    recorded = [name for name in run.trace if name in run.names and name not in hidden]
    first, last = (shown_by(kernel), []) if model else ([], kernel.derived())
    names = dict.fromkeys([*first, *recorded, *last, *featured(run)])
    return [name for name in names if name in run.names]


def single_numbers(run: Run) -> list[str]:
    """The `headlines` of a lattice's run that are one real number at each beta."""
    shape = required_model(run.kernel).beta.shape
    return [
        name
        for name in headlines(run)
        if name not in run.trace
        or (run.trace[name].shape[2:] in (shape, ()) and np.isrealobj(run.trace[name]))
    ]


def given_temperatures(run: Run) -> list[float] | None:
    """Those of a lattice's run, if its user gave them and not the betas."""
    given, betas = run.notes.get("temperatures"), np.ravel(required_model(run.kernel).beta)
    if not isinstance(given, list) or len(given) != len(betas):
        return None
    if not all(type(x) in (int, float) for x in given):  # the notes may be a user's own
        return None
    return given if betas.all() and np.allclose(betas * np.array(given), 1) else None


def peak_of(estimate: Any) -> tuple[Any, ...]:
    """The index of the largest entry, by which a table shows a structure factor."""
    return np.unravel_index(np.argmax(estimate.value), estimate.shape)


def run_page(run: Run) -> list[str | Rows]:
    chains = len(next(iter(run.trace.values())))
    head = f"{chains} chains x {run.steps} steps after {run.warmup} of warm-up"
    page: list[str | Rows] = [f"Run of {title_of(run.kernel)}: {head}"]
    if not run.steps:
        return [*page, "It stopped during its warm-up, and has no records: resume it."]
    parts, names = tempered_parts(run.kernel), headlines(run)
    betas = np.asarray(parts[0].beta if parts else np.nan)
    estimates = {
        name: jax.device_get(run.estimate(name))
        for name in names[:_MOST_NAMES]
        if name not in run.trace
        or 0 < math.prod(run.trace[name].shape[2:]) <= _MOST_ENTRIES * betas.size
    }
    for rung in np.ndindex(betas.shape):
        rows: dict[str, Any] = {}
        for name, found in estimates.items():
            rows |= entries_of(found[rung] if found.shape[:1] == betas.shape else found, name)
        known = {name: float(run._exact[name][rung]) for name in run._exact.keys() & rows}
        page += [*[""] * bool(rung), _about(run, betas, rung)]
        page += estimate_table("observable", rows, known) if rows else []
    arrays = arrays_of(run.kernel) if model_of(run.kernel) else {}
    if others := [name for name in dict.fromkeys([*names, *arrays]) if name not in estimates]:
        page.append(f"Not shown, but in run.estimate: {', '.join(others)}")
    return page


def failures(run: Run, rung: tuple[int, ...]) -> dict[str, int]:
    """The counts of failed moves at one beta, where they are not 0."""
    names = ("invalid", "divergent", "nan_gradient")
    counts = {name: int(_at_rung(run, getattr(run, name), rung).sum()) for name in names}
    return {name: count for name, count in counts.items() if count}


def in_words(failed: Mapping[str, int]) -> str:
    words = {"invalid": "invalid", "divergent": "divergent", "nan_gradient": "with a NaN gradient"}
    counts = ", ".join(f"{count:,} {words[name]}" for name, count in failed.items())
    return f"; rejected moves: {counts}" * bool(failed)


def _at_rung(run: Run, values: np.ndarray, rung: tuple[int, ...]) -> np.ndarray:
    has_betas = rung and values.shape[:1] == betas_of(run.kernel).shape
    return np.ravel(values[rung] if has_betas else values)


def _about(run: Run, betas: np.ndarray, rung: tuple[int, ...]) -> str:
    rates = (number(rate, ".3f") for rate in _at_rung(run, run.acceptance, rung))
    line = f"acceptance {', '.join(rates)}{in_words(failures(run, rung))}"
    return f"beta = {betas[rung]:.7g}, {line}" if rung or model_of(run.kernel) else line
