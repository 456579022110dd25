"""Creutz ratios in 2D SU(2), and the 4D SU(3) plaquette at beta = 6."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, mcmc
from jaxmc.models import Gauge


def hybrid(model: Gauge) -> mcmc.Kernel:
    return mcmc.Cycle([lattice.HeatBath(model), lattice.Overrelaxation(model)])


def run(report: Report) -> None:
    area, history = report.panels(2)
    flat = Gauge((16, 16), beta=6.0, n=2)
    options = {"chains": 16, "steps": report.size(200, 1000), "seed": 1}
    result = jaxmc.sample(
        hybrid(flat), observe=lambda u: {"loops": flat.wilson_loops(u, 3)}, **options
    )
    ratios, plaquette = (
        jaxmc.stats.propagate(Gauge.creutz_ratios, result.trace["loops"]),
        flat.exact()["plaquette"],
    )
    for r, t in zip(*np.triu_indices(3), strict=True):
        report.compare(
            f"2D SU(2): Creutz ratio {r + 1} x {t + 1}",
            ratios[r, t],
            plaquette,
            within=0.01 * plaquette,
        )
    area.semilogy(
        np.outer([1, 2, 3], [1, 2, 3]).ravel(), result.estimate("loops").value.ravel(), "o"
    )
    area.plot(plaquette ** np.arange(10), color="grey")
    area.set(xlabel="area", ylabel="Wilson loop")

    kernel = hybrid(Gauge((8,) * 4, beta=6.0, n=3))
    result = jaxmc.sample(kernel, chains=2, steps=report.size(800, 2000), warmup=100, seed=2)
    # The published value is for a large lattice, and this one lies above it by about the bias.
    found = result.estimate("plaquette")
    report.compare("4D SU(3) on 8^4: plaquette", found, 0.5937, within=2e-4, bias=4e-4)
    history.plot(result.trace["plaquette"].T, linewidth=0.7)
    history.axhline(0.5937, color="grey")
    history.set(xlabel="step", ylabel="plaquette")
