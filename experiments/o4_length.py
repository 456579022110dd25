"""The correlation length of O(4) on 32x32, by its second moment and by a correlated cosh fit."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, stats

# The second-moment xi and chi, each with its error, by a separate Wolff code. The last chi is known
# only to its three digits.
REFERENCE = {1.70: ((3.685, 0.007), (27.95, 0.04)), 2.20: ((11.55, 0.03), (179, 0.5))}


def run(report: Report) -> None:
    model = jaxmc.models.ON((32, 32), beta=list(REFERENCE), components=4)
    mirrors = jaxmc.mcmc.Repeat(lattice.Overrelaxation(model), 8)
    kernel = jaxmc.mcmc.Cycle([lattice.HeatBath(model), mirrors])
    options = {"chains": 32, "steps": report.size(1500, 6000), "warmup": 150, "seed": 1}
    trace = jaxmc.sample(kernel, observe=model.correlator, **options).trace["correlator"]
    axes, t = report.panels(1), np.arange(17)
    for index, (beta, (xi, chi)) in enumerate(REFERENCE.items()):
        g = trace[:, :, index]
        for label, found, (value, error) in (
            (f"beta {beta}: susceptibility", stats.estimate(g.sum(-1)), chi),
            ("    second moment", stats.second_moment_length(g), xi),
        ):
            report.compare(
                label, found, value, within=report.size(0.008, 0.004) * value, uncertainty=error
            )
        # Nearer than 8, heavier states spoil the chi-square at the larger beta.
        length, amplitude = stats.fit_correlator(g, first=8, last=16, period=32).parameters
        # The two lengths differ a little.
        report.compare(
            "    cosh fit",
            length,
            xi[0],
            within=report.size(0.02, 0.01) * xi[0],
            uncertainty=xi[1],
            bias=0.01 * xi[0],
        )
        axes.semilogy(g.mean((0, 1))[:17], "o", label=f"beta = {beta}")
        axes.plot(
            amplitude.value * (np.exp(-t / length.value) + np.exp((t - 32) / length.value)), "grey"
        )
    axes.set(xlabel="distance", ylabel="wall correlator")
    axes.legend()
