"""Figures that show a generator's structure."""

import numpy as np
from matplotlib.figure import Figure

from jaxmc.rng import Generator


def tuples(rng: Generator) -> Figure:
    """Successive pairs, a magnified strip of them, and the triples in a thin slab.

    Args:
        rng: The generator to look at.

    Returns:
        A matplotlib `Figure`.
    """
    u = np.asarray(rng.uniform(2**21)[0])
    x, y, z = u[:-2], u[1:-1], u[2:]
    views = {
        "pairs": (x[:4000], y[:4000]),
        "pairs, magnified": (x[x < 0.002], y[x < 0.002]),
        "triples with the first below 0.002": (y[x < 0.002], z[x < 0.002]),
    }
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, 3), views.items(), strict=True):
        axes.plot(*points, ".", markersize=1.5)
        axes.set_title(title)
    return figure
