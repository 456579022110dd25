"""Diagnostic figures for series."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc import stats
from jaxmc.plot.panels import draw_autocorrelation, draw_trace, plain
from jaxmc.stats.series import Series


def series(columns: Mapping[str, Series]) -> Figure:
    """A row for each named series: its trace, autocorrelation, blocking curve and histogram."""
    figure = Figure(figsize=(14, 2.8 * len(columns)), layout="constrained")
    rows = figure.subplots(len(columns), 4, squeeze=False)
    for (trace, correlation, blocks, histogram), (name, values) in zip(
        rows, columns.items(), strict=True
    ):
        chains = [np.asarray(chain) for chain in (values if np.ndim(values[0]) else [values])]
        if chains[0].ndim != 1:
            raise ValueError(f"{name!r} must be (steps,) or (chains, steps): pick one component")
        result = stats.estimate(chains)
        draw_trace(trace, chains, name)
        trace.set_title(f"{result}   {result.status.split(':')[0]}", fontsize="medium")
        draw_autocorrelation(correlation, chains, result)
        blocks.set(xlabel="block length", ylabel="error of the mean")
        histogram.set(xlabel=plain(name), ylabel="samples")
        if np.isfinite(result.window):
            _draw_blocking(blocks, stats.blocking(chains).levels, float(result.error))
            samples = np.concatenate(chains)
            histogram.hist(samples, min(60, len(np.unique(samples[:10_000]))))
    return figure


def _draw_blocking(axes: Axes, levels: stats.Estimate, error: float) -> None:
    uncertainty = levels.error / np.sqrt(2 * levels.dof)
    axes.errorbar(
        levels.window, levels.error, uncertainty, fmt="o-", markersize=3, label="blocking"
    )
    axes.axhline(error, color="grey", linestyle=":", label="estimate")
    axes.set_xscale("log", base=2)
    axes.legend(frameon=False)
