"""Which of a run's observables a reader is shown, and their tables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxmc._tables import Rows, estimate_table, number
from jaxmc.engine.ladder import TRAFFIC, over_betas
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.leaves import with_keys
from jaxmc.mcmc.parameters import betas_of, temperatures_at, tempered_parts, varied_in
from jaxmc.mcmc.varied import ANCHORS, as_equations
from jaxmc.results.ensemble import Ensemble, divergences_gather, exact_values, final_states
from jaxmc.results.estimators import TOTAL_ENERGY, HasEstimators
from jaxmc.stats.result import entries_of

_MOST_ENTRIES, _MOST_NAMES = 12, 24


def featured(run: Ensemble) -> list[str]:
    """What its method adds to the observables of its model."""
    names = run.kernel.featured() if isinstance(run.kernel, HasEstimators) else []
    return [name for name in names if name in run.names]


def reported(run: Ensemble) -> list[str]:
    """What a program is given: the target's own single numbers and arrays, and its method's."""
    description = describe(run.kernel)
    return [*description.reported(), *featured(run), *description.arrays()]


def headlines(run: Ensemble) -> list[str]:
    """What a reader is shown: not what only serves to derive something else, or would mislead."""
    description, whole = describe(run.kernel), over_betas(run.kernel)

    def of_the_kernel() -> dict[str, Any]:
        observe = jax.vmap(lambda state: whole.observe(with_keys(state)))
        return eqx.filter_eval_shape(observe, final_states(run))

    hidden = {*TRAFFIC, ANCHORS, TOTAL_ENERGY, *description.auxiliary_records(of_the_kernel)}
    recorded = [name for name in run.trace if name not in hidden]
    first, last = description.shown(), [] if description.shown() else run.kernel.derived()
    names = dict.fromkeys([*first, *recorded, *last, *featured(run)])
    return [name for name in names if name in run.names]


def single_numbers(run: Ensemble) -> list[str]:
    """The `headlines` that are one real number at each beta."""
    shape = betas_of(run.kernel).shape
    return [
        name
        for name in headlines(run)
        if name not in run.trace
        or (run.trace[name].shape[2:] in (shape, ()) and np.isrealobj(run.trace[name]))
    ]


def given_temperatures(run: Ensemble) -> list[float] | None:
    """The run's, if its user gave them and not the betas, or if they have a unit."""
    given: Any = run.notes.get("temperatures")
    description = describe(run.kernel)
    inverses = np.ravel(betas_of(run.kernel)).astype(float) * description.boltzmann
    if not inverses.all():
        return None
    # The notes may be a user's own.
    is_listed = isinstance(given, list) and given and all(type(x) in (int, float) for x in given)
    if is_listed and not len(inverses) % len(given):
        repeated = given * (len(inverses) // len(given))
        if np.allclose(inverses * np.array(repeated), 1):
            return repeated
    if not description.units():
        return None
    return temperatures_at(betas_of(run.kernel), description.boltzmann)


def units_of(kernel: Kernel, names: Iterable[str]) -> dict[str, str]:
    """Of those names, of its varied parameters, and of the temperature and beta."""
    varied, units = varied_in(kernel), describe(kernel).units()
    wanted = {"temperature", "beta", *names, *(varied.names if varied else ())}
    return {name: unit for name, unit in units.items() if name in wanted}


def as_temperature(value: float, units: Mapping[str, str]) -> str:
    return f"T = {value:.8g} {units.get('temperature', '')}".strip()


def peak_of(estimate: Any) -> tuple[Any, ...]:
    """The index of the largest entry, by which a table shows a structure factor."""
    return np.unravel_index(np.argmax(np.nan_to_num(estimate.value)), estimate.shape)


def run_page(run: Ensemble) -> list[str | Rows]:
    chains = len(next(iter(run.trace.values())))
    head = f"{chains} chains x {run.steps} steps after {run.warmup} of warm-up"
    page: list[str | Rows] = [f"Run of {describe(run.kernel).title}: {head}"]
    page += describe(run.kernel).remarks()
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
        known = exact_at(exact_values(run), rung, rows)
        page += [*[""] * bool(rung), _about(run, betas, rung)]
        page += (
            estimate_table("observable", rows, known, describe(run.kernel).units()) if rows else []
        )
    if run.divergent.any() and (where := divergences_gather(run)):
        page.append(f"The divergences gather at {where}.")
    arrays = describe(run.kernel).arrays()
    if others := [name for name in dict.fromkeys([*names, *arrays]) if name not in estimates]:
        page.append(f"Not shown, but in run.estimate: {', '.join(others)}")
    return page


def exact_at(exact: Mapping[str, Any], rung: Any, names: Iterable[str]) -> dict[str, float]:
    return {name: float(exact[name][rung]) for name in names if name in exact}


def failures(run: Ensemble, rung: tuple[int, ...]) -> dict[str, int]:
    """The counts of failed moves at one beta, where they are not 0."""
    names = ("invalid", "divergent", "nan_gradient")
    counts = {name: int(_at_rung(run, getattr(run, name), rung).sum()) for name in names}
    return {name: count for name, count in counts.items() if count}


def in_words(failed: Mapping[str, int]) -> str:
    words = {"invalid": "invalid", "divergent": "divergent", "nan_gradient": "with a NaN gradient"}
    counts = ", ".join(f"{count:,} {words[name]}" for name, count in failed.items())
    return f"; rejected moves: {counts}" * bool(failed)


def _at_rung(run: Ensemble, values: np.ndarray, rung: tuple[int, ...]) -> np.ndarray:
    has_betas = rung and values.shape[:1] == betas_of(run.kernel).shape
    return np.ravel(values[rung] if has_betas else values)


def _about(run: Ensemble, betas: np.ndarray, rung: tuple[int, ...]) -> str:
    rates = (number(rate, ".3f") for rate in _at_rung(run, run.acceptance, rung))
    line = f"acceptance {', '.join(rates)}{in_words(failures(run, rung))}"
    if own := {name: values[rung] for name, values in run.parameters.items() if name != "beta"}:
        line = f"{as_equations(own, describe(run.kernel).units())}, {line}"
    if (units := describe(run.kernel).units()) and (temperatures := given_temperatures(run)):
        return f"{as_temperature(temperatures[rung[0] if rung else 0], units)}, {line}"
    return f"beta = {betas[rung]:.7g}, {line}" if rung or describe(run.kernel).is_system else line
