"""Panels for the runs of methods whose records are not a canonical trace."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxmc.methods.multicanonical.density import density_of_states
from jaxmc.plot.panels import draw_trace
from jaxmc.results.run import Run

_MOST_CURVES, _DECADES = 6, 12


def draw_flat(panels: Sequence[Axes], run: Run, labels: dict[float, str], sites: int) -> None:
    """The walk in energy, the density of states, and the histogram at some of the betas."""
    (walk, states, histogram), betas = panels, np.array(list(labels))
    draw_trace(walk, run.trace["energy"][:2], "energy")
    walk.set_title("multicanonical walk", fontsize="medium")
    for axes in panels:
        axes.locator_params("x", nbins=4)
    if run.steps < 2:
        return
    energies, logs = density_of_states(run)
    states.plot(energies / sites, logs.value)
    states.set(xlabel="energy", ylabel="log of the density of states")
    for beta in np.unique(betas[np.linspace(0, len(betas) - 1, _MOST_CURVES).round().astype(int)]):
        energies, logs = density_of_states(run, beta=float(beta))
        is_shown = logs.reliable if logs.reliable.any() else np.isfinite(logs.value)
        x, value, error = (one[is_shown] for one in (energies / sites, logs.value, logs.error))
        histogram.plot(x, np.exp(value), label=labels[beta])
        histogram.fill_between(x, np.exp(value - error), np.exp(value + error), alpha=0.3)
    histogram.set(xlabel="energy", ylabel="probability", yscale="log")
    lowest, highest = histogram.get_ylim()
    histogram.set_ylim(max(lowest, 10.0**-_DECADES), min(highest, 1))
    histogram.legend(frameon=False, fontsize="small")
