"""Panels that several figures share. A series here is `(chains, steps)`."""

import numpy as np
from matplotlib.axes import Axes

from jaxmc import stats
from jaxmc._tables import printable, with_unit
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.description import describe

_MOST_CHAINS, _MOST_POINTS = 4, 5000


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return printable(text).replace("$", r"\$")


def labelled(name: str, kernel: Kernel, label: str | None = None) -> str:
    """For an axis: the name, or a `label` that may hold mathematics, with any unit."""
    return with_unit(name, describe(kernel).units(), label or plain(name)).replace(
        "muB]", r"$\mu_B$]"
    )


def draw_trace(axes: Axes, chains: stats.series.Series, name: str) -> None:
    for chain in chains[:_MOST_CHAINS]:
        stride = -(-len(chain) // _MOST_POINTS)
        axes.plot(np.arange(0, len(chain), stride), np.asarray(chain)[::stride], linewidth=0.6)
    axes.set(xlabel="step", ylabel=plain(name))


def draw_autocorrelation(axes: Axes, chains: stats.series.Series, result: stats.Estimate) -> None:
    axes.set(xlabel="lag", ylabel="autocorrelation")
    if not np.isfinite(result.window):
        axes.text(0.5, 0.5, result.status.split(":")[0], ha="center", transform=axes.transAxes)
        return
    last = min(max(map(len, chains)) - 1, max(10, 2 * int(result.window)))
    axes.plot(np.asarray(stats.autocorrelation(chains, last)))
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.axvline(float(result.window), color="grey", linestyle=":", label="window")
    axes.legend(title=f"tau_int = {float(result.tau_int):.3g}", frameon=False)
