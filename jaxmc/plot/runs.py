"""The overview of a run of a lattice model."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.ensemble import Run
from jaxmc.lattice.contract.model import Model, layout_of, reported
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.plot.panels import draw_autocorrelation, draw_trace


def run(run: Run) -> Figure:
    """Observables against beta with exact curves; a trace, its autocorrelation, a configuration.

    The last three are at the beta with the longest autocorrelation.
    """
    model = model_of(run.kernel)
    if model is None:
        raise TypeError("plot.run draws runs of lattice models; use plot.series for other traces")
    names = reported(model)
    columns = -(-(len(names) + 3) // 2)
    figure = Figure(figsize=(3.4 * columns, 6), layout="constrained")
    panels = list(figure.subplots(2, columns).flat)

    betas = np.atleast_1d(model.beta)
    margin = max(0.05 * np.ptp(betas), 0.1 * betas.max() if np.ptp(betas) == 0 else 0, 1e-3)
    grid = np.linspace(max(betas.min() / 2, betas.min() - margin), betas.max() + margin, 100)
    exact = eqx.tree_at(lambda m: m.beta, model, jnp.asarray(grid)).exact()
    estimates = {name: run.estimate(name) for name in names}
    for axes, (name, estimate) in zip(panels, estimates.items(), strict=False):
        if name in exact:
            axes.plot(grid, exact[name], color="grey", label="exact")
        _draw_points(axes, betas, estimate)
        axes.set(xlabel="beta", ylabel=name)
    panels[0].legend(frameon=False)

    name = names[0]
    slowest = int(np.argmax(np.nan_to_num(estimates[name].tau_int)))
    index = (slowest,) if model.beta.ndim else ()
    chains = run.trace[name][:, :, *index]
    trace, correlation, picture, *unused = panels[len(names) :]
    draw_trace(trace, chains, name)
    draw_autocorrelation(correlation, chains, estimates[name][index])
    _draw_configuration(
        picture, _one_number_a_site(model, jax.tree.map(lambda x: x[0, *index], run.positions))
    )
    for axes in (trace, correlation, picture):
        axes.set_title(f"beta = {betas[slowest]:.5g}", fontsize="medium")
    for axes in unused:
        axes.remove()
    return figure


def _draw_points(axes: Axes, betas: np.ndarray, estimate: Any) -> None:
    values, errors, reliable = np.atleast_1d(estimate.value, estimate.error, estimate.reliable)
    for chosen, label, colour in ((reliable, "measured", "C0"), (~reliable, "unreliable", "C3")):
        if chosen.any():
            points = betas[chosen], values[chosen], errors[chosen]
            axes.errorbar(*points, fmt="o", markersize=4, capsize=2, color=colour, label=label)


def _one_number_a_site(model: Model, position: Any) -> np.ndarray:
    """The first component of each site's value."""
    layout = layout_of(model)
    values = np.asarray(layout.to_sites(position)).real.reshape(-1, layout.graph.size)[0]
    return values.reshape(*model.lattice.shape, -1)[..., 0]


def _draw_configuration(axes: Axes, sites: np.ndarray) -> None:
    plane = np.atleast_2d(sites.squeeze())
    plane = plane.reshape(*plane.shape[:2], -1)[..., 0]
    limit = max(1, np.abs(plane).max())
    aspect: Any = "equal" if len(plane) > 1 else "auto"
    axes.imshow(plane, cmap="coolwarm", vmin=-limit, vmax=limit, aspect=aspect)
    axes.set(xticks=[], yticks=[], xlabel="last configuration of chain 0")
