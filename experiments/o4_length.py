"""The correlation length of O(4) on 32x32, by its second moment and by a correlated cosh fit."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, stats

REFERENCE = {1.70: (3.67, 27.9), 2.20: (11.6, 178.6)}  # xi and chi, good to about 1%


def run(report: Report) -> None:
    model = jaxmc.models.ON((32, 32), beta=list(REFERENCE), components=4)
    mirrors = jaxmc.mcmc.Repeat(lattice.Overrelaxation(model), 8)
    kernel = jaxmc.mcmc.Cycle([lattice.HeatBath(model), mirrors])
    options = {"chains": 32, "steps": report.size(200, 1000), "warmup": 150, "seed": 1}
    trace = jaxmc.sample(kernel, observe=model.correlator, **options).trace["correlator"]
    axes, t = report.panels(1), np.arange(17)
    for index, (beta, (xi, chi)) in enumerate(REFERENCE.items()):
        g = trace[:, :, index]
        report.compare(
            f"beta {beta}: susceptibility", stats.estimate(g.sum(-1)), chi, slack=chi / 100
        )
        report.compare("    second moment", stats.second_moment_length(g), xi, slack=xi / 100)
        # Nearer than 6, heavier states spoil the chi-square at the larger beta.
        length, amplitude = stats.fit_correlator(g, first=6, last=16, period=32).parameters
        report.compare("    cosh fit", length, xi, slack=xi / 50)  # the two lengths differ a little
        axes.semilogy(g.mean((0, 1))[:17], "o", label=f"beta = {beta}")
        axes.plot(
            amplitude.value * (np.exp(-t / length.value) + np.exp((t - 32) / length.value)), "grey"
        )
    axes.set(xlabel="distance", ylabel="wall correlator")
    axes.legend()
