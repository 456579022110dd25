"""Diagnostic figures for series."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import softmax

from jaxmc import stats
from jaxmc.plot.panels import draw_autocorrelation, draw_trace, plain
from jaxmc.stats.series import Series


class Row(NamedTuple):
    name: str
    chains: Sequence[np.ndarray]
    result: stats.Estimate
    log_weights: Sequence[np.ndarray] | None = None


def series(columns: Mapping[str, Series]) -> Figure:
    """A row for each named series: its trace, autocorrelation, blocking curve and histogram.

    Args:
        columns: Each `(steps,)` or `(chains, steps)`, by its name.

    Returns:
        A matplotlib `Figure`.
    """
    rows = []
    for name, values in columns.items():
        chains = [np.asarray(chain) for chain in (values if np.ndim(values[0]) else [values])]
        if chains[0].ndim != 1:
            raise ValueError(f"{name!r} must be (steps,) or (chains, steps): pick one component")
        rows.append(Row(name, chains, stats.estimate(chains)))
    return rows_figure(rows)


def rows_figure(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(14, 2.8 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), 4, squeeze=False)
    for (trace, correlation, blocks, histogram), row in zip(panels, rows, strict=True):
        name, chains, result, _ = row
        weights, effects = _weighted(row)
        draw_trace(trace, chains, name)
        trace.set_title(f"{result}   {result.status.split(':')[0]}", fontsize="medium")
        draw_autocorrelation(correlation, effects, result)
        blocks.set(xlabel="block length", ylabel="error of the mean")
        histogram.set(xlabel=plain(name), ylabel="samples")
        if np.isfinite(result.window):
            _draw_blocking(blocks, stats.blocking(effects).levels, float(result.error))
            samples = np.concatenate(chains)
            histogram.hist(samples, min(60, len(np.unique(samples[:10_000]))), weights=weights)
    return figure


def _weighted(row: Row) -> tuple[np.ndarray | None, Sequence[np.ndarray]]:
    """Weights with a mean of 1, and the series whose scatter gives the error."""
    if row.log_weights is None:
        return None, row.chains
    logs = np.concatenate(row.log_weights)
    weights = len(logs) * softmax(logs)
    effects = weights * (np.concatenate(row.chains) - row.result.value)
    return weights, np.split(
        effects, np.cumsum([len(chain) for chain in row.chains[:-1]], dtype=int)
    )


def _draw_blocking(axes: Axes, levels: stats.Estimate, error: float) -> None:
    uncertainty = levels.error / np.sqrt(2 * levels.dof)
    axes.errorbar(
        levels.window, levels.error, uncertainty, fmt="o-", markersize=3, label="blocking"
    )
    axes.axhline(error, color="grey", linestyle=":", label="estimate")
    axes.set_xscale("log", base=2)
    axes.legend(frameon=False)
