"""Stopping as soon as an error is reached keeps the coverage of that error."""

import numpy as np

import jaxmc
from experiments.report import Report


def run(report: Report) -> None:
    kernel = jaxmc.mcmc.FiniteChain([[0.9, 0.1], [0.1, 0.9]])
    # The true error after 1024 steps, where luck decides most often whether a run stops.
    target, repetitions = np.sqrt(0.25 * 9 / (4 * 1024)), report.size(200, 1500)
    pulls = []
    for seed in range(repetitions):
        result = jaxmc.sample(
            kernel, chains=4, steps=2**16, until_error=("position", target), seed=seed
        )
        found = result.estimate("position")
        pulls.append(float((found.value - 0.5) / found.error))
    for width, expected, margin in [(1, 68, report.size(10, 3)), (2, 95, report.size(5, 2))]:
        covered = 100 * np.mean(np.abs(pulls) < width)
        report.between(f"% within {width} errors", covered, expected - margin, expected + margin)
    axes, z = report.panels(1), np.linspace(-4, 4, 200)
    axes.hist(pulls, np.linspace(-4, 4, 25), density=True)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    axes.set(xlabel="(measured - exact) / error", ylabel="density")
