"""The overview of a run of a lattice model or a fluid."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.lattice.updates.kernel import model_of, required_model
from jaxmc.mcmc.capabilities import HasReplicas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of, with_betas
from jaxmc.particles.description import fluid_of
from jaxmc.plot import fluids
from jaxmc.plot.methods import draw_flat
from jaxmc.plot.panels import draw_autocorrelation, draw_trace, labelled, plain
from jaxmc.plot.pictures import (
    draw_configuration,
    draw_overlaps,
    draw_structure_factor,
    draw_sublattices,
)
from jaxmc.results.ensemble import exact_values, records_of
from jaxmc.results.run import Run
from jaxmc.results.tables import given_temperatures, single_numbers

_ARRAYS = {
    "structure_factor": draw_structure_factor,
    "overlap_distribution": draw_overlaps,
    "sublattice_moments": draw_sublattices,
}


def run(run: Run) -> Figure:
    """Observables against beta or a parameter, with exact values; a trace and a configuration.

    The trace, its autocorrelation and the configuration are at the beta where that is longest. A
    structure factor, if it was measured, is at the largest beta, and `P(q)` is at all of them. A
    multicanonical run shows its walk, its density of states and the histogram of the energy in
    place of those three.

    A run of particles shows a trace, the last box of chain 0, `g(r)`, and `S(k)` if that was
    measured. One of `Coexistence` shows the distribution of the density, and both phases.

    Args:
        run: Of a lattice model or a fluid.

    Returns:
        A matplotlib `Figure`, whose title names the model and its size.
    """
    if fluid_of(run.kernel):
        return fluids.overview(
            run, _labels(run), _draw_by_parameter if run.parameters else _draw_by_beta
        )
    model = model_of(run.kernel)
    if model is None:
        raise TypeError(
            "plot.run draws runs of lattices and fluids; use plot.series for other traces"
        )
    names, arrays = single_numbers(run), drawn_arrays(run)
    estimates = {name: run.estimate(name) for name in names}
    records = records_of(run)
    details = 3 * (records.weights is None or (records.are_single and not run.parameters))
    count = len(names) + len(arrays) + details
    rows = 2 if count <= 10 else 3
    figure = Figure(figsize=(3.4 * -(-count // rows), 3 * rows), layout="constrained")
    panels = list(figure.subplots(rows, -(-count // rows)).flat)

    (_draw_by_parameter if run.parameters else _draw_by_beta)(panels, run, estimates)
    panels[0].legend(frameon=False)

    own, unused = panels[len(names) : len(names) + details], panels[len(names) + details :]
    if own and records.log_bias is not None:
        draw_flat(
            own,
            run,
            dict(zip(np.atleast_1d(model.beta), _labels(run), strict=True)),
            model.lattice.size,
        )
    elif own:
        _draw_slowest(own, run, names[0], estimates[names[0]])
    draw_arrays(unused, run)
    for axes in unused[len(arrays) :]:
        axes.remove()
    figure.suptitle(plain(describe(run.kernel).title))
    return figure


def _draw_by_beta(panels: list[Axes], run: Run, estimates: dict[str, Any]) -> None:
    betas = np.atleast_1d(betas_of(run.kernel))
    margin = max(0.05 * np.ptp(betas), 0.1 * betas.max() if np.ptp(betas) == 0 else 0, 1e-3)
    grid = np.linspace(max(betas.min() / 2, betas.min() - margin), betas.max() + margin, 100)
    exact = describe(with_betas(run.kernel, jnp.asarray(grid))).exact()
    given: Any = np.abs
    variable = "beta"
    if given_temperatures(run):
        variable, given = (
            "temperature",
            functools.partial(np.divide, 1 / describe(run.kernel).boltzmann),
        )
    for axes, (name, estimate) in zip(panels, estimates.items(), strict=False):
        if name in exact:
            axes.plot(given(grid), exact[name], color="grey", label="exact")
        _draw_points(axes, given(betas), estimate)
        axes.set(xlabel=labelled(variable, run.kernel), ylabel=labelled(name, run.kernel))


def _draw_by_parameter(panels: list[Axes], run: Run, estimates: dict[str, Any]) -> None:
    """A line for each beta, and each value of any further parameters."""
    variable, x = next(iter(run.parameters.items()))
    labels, exact = np.array(_labels(run, without=variable)), exact_values(run)
    for axes, (name, estimate) in zip(panels, estimates.items(), strict=False):
        found = jax.device_get(estimate)
        for label in (lines := dict.fromkeys(labels)):
            own = np.flatnonzero(labels == label)[np.argsort(x[labels == label])]
            axes.plot(
                x[own], found.value[own], linewidth=0.8, label=label if len(lines) < 9 else None
            )
        if name in exact:
            axes.plot(x, exact[name], "_", color="grey", markersize=10, label="exact")
        _draw_points(axes, x, found)
        axes.set(xlabel=labelled(variable, run.kernel), ylabel=labelled(name, run.kernel))


def drawn_arrays(run: Run) -> dict[str, np.ndarray]:
    """The observables that are arrays and get a panel, with the places of their entries."""
    return {
        k: at for k, at in describe(run.kernel).arrays().items() if k in _ARRAYS and at.size > 1
    }


def draw_arrays(panels: list[Axes], run: Run) -> None:
    betas = np.asarray(betas_of(run.kernel))
    for axes, (name, at) in zip(panels, drawn_arrays(run).items(), strict=False):
        found = run.estimate(name)
        shape = betas.size, *found.shape[betas.ndim :]
        value, error = (np.asarray(x).reshape(shape) for x in (found.value, found.error))
        _ARRAYS[name](axes, betas.ravel(), _labels(run), at, value, error)
        if name in describe(run.kernel).units():
            axes.set_ylabel(labelled(name, run.kernel))


def _draw_slowest(panels: list[Axes], run: Run, name: str, estimate: Any) -> None:
    model, slowest = required_model(run.kernel), int(np.argmax(np.nan_to_num(estimate.tau_int)))
    index = (slowest,) if model.beta.ndim else ()
    chains, (trace, correlation, picture) = run.trace[name][:, :, *index], panels
    draw_trace(trace, chains, name)
    draw_autocorrelation(correlation, chains, estimate[index])
    first = (0, *index, *[0] * bool(first_with(run.kernel, HasReplicas)))
    draw_configuration(picture, model, jax.tree.map(lambda x: x[first], run.positions))
    for axes in panels:
        axes.set_title(_labels(run)[slowest], fontsize="medium")


def _labels(run: Run, without: str | None = None) -> list[str]:
    """Of each rung, in the user's own variable."""
    temperatures, betas = given_temperatures(run), np.ravel(betas_of(run.kernel))
    columns = ({"T": temperatures} if temperatures else {"beta": betas}) | run.parameters
    columns = {name: x for name, x in columns.items() if name != without}
    units = {
        "T" if k == "temperature" else k: f" {x}" for k, x in describe(run.kernel).units().items()
    }
    return [
        ", ".join(f"{plain(name)} = {x[k]:.5g}{units.get(name, '')}" for name, x in columns.items())
        for k in range(len(betas))
    ]


def _draw_points(axes: Axes, betas: np.ndarray, estimate: Any) -> None:
    values, errors, reliable = np.atleast_1d(estimate.value, estimate.error, estimate.reliable)
    for chosen, label, colour in ((reliable, "measured", "C0"), (~reliable, "unreliable", "C3")):
        if chosen.any():
            points = betas[chosen], values[chosen], errors[chosen]
            axes.errorbar(*points, fmt="o", markersize=4, capsize=2, color=colour, label=label)
