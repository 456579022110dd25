"""The course of a tuning."""

import numpy as np
from matplotlib.figure import Figure

from jaxmc.tuning import Tuned


def tuning(tuned: Tuned) -> Figure:
    """Step size, acceptance and loss against iteration: a line for each part and beta.

    Args:
        tuned: What `jaxmc.tune` has returned.

    Returns:
        A matplotlib `Figure`.
    """
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    for axes, (name, values) in zip(
        figure.subplots(1, 3), tuned.history._asdict().items(), strict=True
    ):
        axes.plot(np.reshape(values, (len(values), -1)), linewidth=0.8)
        axes.set(xlabel="iteration", ylabel=name.replace("_", " "))
    figure.axes[0].set_yscale("log")
    return figure
