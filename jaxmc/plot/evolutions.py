"""The figure of an ensemble in time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogLocator

from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc.description import describe
from jaxmc.particles.description import fluid_of
from jaxmc.plot.fluids import draw_box
from jaxmc.plot.panels import labelled, plain
from jaxmc.plot.pictures import draw_configuration
from jaxmc.plot.textures import has_vectors, last_position
from jaxmc.results.evolution import Evolution, changing, single_curves


def evolution(evolution: Evolution) -> Figure:
    """Draw each curve of an evolution, with a band of one error.

    The horizontal axis is the parameter that a schedule changes, so a hysteresis loop shows as a
    loop. Without a schedule it is the time, logarithmic if the records are. Vector spins and
    particles also get a picture of their last configuration.

    Args:
        evolution: What `jaxmc.evolve` has returned.

    Returns:
        A matplotlib `Figure`.
    """
    if not isinstance(evolution, Evolution):
        raise TypeError(
            f"plot.evolution draws what jaxmc.evolve returns, not {type(evolution).__name__}"
        )
    if not (curves := single_curves(evolution)):
        raise ValueError("no observable is one number at each time: record one through observe")
    label, x = [("steps", evolution.at), *changing(evolution).items()][-1]
    gaps = np.diff(evolution.at)
    is_logarithmic = label == "steps" and len(gaps) > 2 and gaps[-1] > 4 * gaps[0]
    model: Any = model_of(evolution.kernel)
    fluid = fluid_of(evolution.kernel)
    count = len(curves) + bool(fluid or (model is not None and has_vectors(model)))
    kept, columns = x > 0 if is_logarithmic else slice(None), min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.7 * columns, 3 * rows + 0.3), layout="constrained", dpi=150)
    for k, (name, found) in enumerate(curves.items()):
        axes = figure.add_subplot(rows, columns, k + 1)
        value, error = found.value[kept], found.error[kept]
        axes.fill_between(x[kept], value - error, value + error, alpha=0.3, linewidth=0)
        axes.plot(x[kept], value, ".-", markersize=3, linewidth=1)
        ordinate = labelled(name, evolution.kernel, plain(name.replace("_", " ")))
        axes.set(xlabel=labelled(label, evolution.kernel), ylabel=ordinate)
        if is_logarithmic:
            is_power = name == "domain_size" and (value > 0).any()
            axes.set(xscale="log", yscale="log" if is_power else "linear")
            # Over less than two decades, matplotlib's own minor labels run into each other.
            axes.xaxis.set(minor_locator=LogLocator(subs=(2, 5)), minor_formatter=LogFormatter())
    if count > len(curves):
        axes = figure.add_subplot(rows, columns, count)
        if fluid:
            draw_box(axes, fluid, evolution.positions[0])
        else:
            draw_configuration(axes, model, last_position(evolution, model, 0, None))
    figure.suptitle(plain(describe(evolution.kernel).title))
    return figure
