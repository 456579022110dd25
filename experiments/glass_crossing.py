"""The 3D ±J spin glass: its overlap at L = 4, and the crossing of xi / L for L = 4, 6 and 8."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice

TEMPERATURES = np.array([1.0, 1.1, 1.2, 1.32, 1.46, 1.62, 1.8, 2.0])
AT_4 = {"length_ratio": (0.6205, 0.0038), "overlap_kurtosis": (1.4924, 0.0055)}  # peapods, T = 1.1
CRITICAL, UNCERTAINTY = 1.1019, 0.0029  # Janus, arXiv:1310.2910


def simulate(extent: int, samples: int) -> jaxmc.Run:
    model = jaxmc.models.SpinGlass((extent,) * 3, beta=1 / TEMPERATURES)
    sweeps = jaxmc.mcmc.Repeat(lattice.Metropolis(model), 8)
    kernel = jaxmc.Tempering(lattice.Replicas(sweeps, measure="length_ratio"))
    options = {"steps": 100, "thin": extent**3 // 64, "warmup": extent**3}
    return jaxmc.sample(kernel, chains=samples, seed=jaxmc.rng.Xoshiro(extent), **options)


def run(report: Report) -> None:
    samples = report.size({4: 4096, 8: 2048}, {4: 32768, 6: 16384, 8: 16384})
    scan = jaxmc.Scan(simulate(extent, count) for extent, count in samples.items())
    for (name, (value, error)), axes in zip(AT_4.items(), report.panels(2), strict=True):
        found = {extent: run.estimate(name) for extent, run in scan.runs.items()}
        report.compare(
            f"L = 4, T = 1.1: {name}", found[4][1], value, within=0.007, uncertainty=error
        )
        for extent, curve in found.items():
            axes.errorbar(TEMPERATURES[:5], curve.value[:5], curve.error[:5], label=f"L = {extent}")
            report.check(
                f"    L = {extent}", f"{curve[1]:>16}  {curve[1].status}", curve.reliable.all()
            )
        axes.axvline(CRITICAL, color="grey", linestyle=":")
        axes.set(xlabel="temperature", ylabel=name)
        axes.legend()
    for crossing in scan.crossings:
        at = crossing.temperature
        report.note("crossing of L = {} and {}".format(*crossing.sizes), f"{at:>16}  {at.status}")
    # Neighbouring sizes may part too slowly to cross clearly. Corrections to scaling move the
    # crossing of such small lattices by some percent.
    (widest,) = jaxmc.Scan([scan.runs[4], scan.runs[8]]).crossings
    allowed = {"within": 0.04, "uncertainty": UNCERTAINTY, "bias": 0.1 * CRITICAL}
    report.compare("crossing of L = 4 and 8", widest.temperature, CRITICAL, **allowed)
