"""The 3D ±J spin glass: its overlap at L = 4, and the crossing of xi / L for L = 4, 6 and 8."""

import itertools

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice

TEMPERATURES = np.array([1.0, 1.1, 1.2, 1.32, 1.46, 1.62, 1.8, 2.0])
AT_4 = {"length_ratio": (0.6205, 0.0038), "overlap_kurtosis": (1.4924, 0.0055)}  # peapods, T = 1.1
CRITICAL = 1.1019  # Janus, arXiv:1310.2910


def simulate(extent: int, samples: int) -> dict[str, jaxmc.Estimate]:
    model = jaxmc.models.SpinGlass((extent,) * 3, beta=1 / TEMPERATURES)
    sweeps = jaxmc.mcmc.Repeat(lattice.Metropolis(model), 8)
    kernel = jaxmc.Tempering(lattice.Replicas(sweeps, measure="length_ratio"))
    options = {"steps": 100, "thin": extent**3 // 64, "warmup": extent**3}
    run = jaxmc.sample(kernel, chains=samples, seed=jaxmc.rng.Xoshiro(extent), **options)
    return {name: run.estimate(name) for name in AT_4}


def run(report: Report) -> None:
    samples = report.size({4: 4096, 8: 512}, {4: 32768, 6: 16384, 8: 16384})
    found = {extent: simulate(extent, count) for extent, count in samples.items()}
    for (name, (value, error)), axes in zip(AT_4.items(), report.panels(2), strict=True):
        report.compare(f"L = 4, T = 1.1: {name}", found[4][name][1], value, slack=error)
        for extent, curves in found.items():
            curve = curves[name]
            axes.errorbar(TEMPERATURES[:5], curve.value[:5], curve.error[:5], label=f"L = {extent}")
            report.check(
                f"    L = {extent}", f"{curve[1]:>16}  {curve[1].status}", curve.reliable.all()
            )
        axes.axvline(CRITICAL, color="grey", linestyle=":")
        axes.set(xlabel="temperature", ylabel=name)
        axes.legend()
    for small, large in itertools.combinations(found, 2):
        crossing = _crossing(*(found[extent]["length_ratio"] for extent in (small, large)))
        # Corrections to scaling move the crossing of such small lattices by some percent.
        is_near = abs(crossing.value - CRITICAL) < 0.1 * CRITICAL + 2 * crossing.error
        text = f"{crossing:>16}  expected {CRITICAL} to 10% and two errors"
        report.check(f"crossing of L = {small} and {large}", text, is_near and crossing.reliable)


def _crossing(first: jaxmc.Estimate, second: jaxmc.Estimate) -> jaxmc.Estimate:
    """All temperatures share their samples, so a curve's errors move it as a whole."""
    near = slice(0, 4)
    curves = (
        jaxmc.stats.Correlated(x[near], np.outer(x.error[near], x.error[near]), np.inf)
        for x in (first, second)
    )
    return jaxmc.stats.crossing(TEMPERATURES[near], *curves, degree=2)
