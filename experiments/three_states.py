"""Two chains of three states: simulation against the fundamental matrix."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import stats

MATRICES = [
    [[0, 1 / 2, 1 / 2], [1 / 4, 1 / 2, 1 / 4], [1 / 4, 1 / 4, 1 / 2]],
    [[1 / 2, 0, 1 / 2], [0, 1 / 2, 1 / 2], [1 / 3, 1 / 3, 1 / 3]],
]
VALUES = np.array([10.0, 5, 0])


def run(report: Report) -> None:
    for seed, (axes, matrix) in enumerate(zip(report.panels(2), MATRICES, strict=True)):
        chain = jaxmc.markov.Chain(matrix)
        kernel = jaxmc.mcmc.FiniteChain(chain)
        mean = chain.stationary @ VALUES
        long = jaxmc.sample(kernel, chains=64, steps=report.size(10_000, 200_000), seed=seed)
        series = VALUES[long.trace["position"]]
        report.compare(f"chain {seed + 1}: mean", stats.estimate(series), mean, within=0.01)
        report.compare("    tau_int", stats.tau_int(series), chain.tau_int(VALUES), within=0.01)

        short = jaxmc.sample(kernel, init=0, chains=100_000, steps=8, warmup=0, seed=seed + 2)
        series = VALUES[short.trace["position"]]
        bias = stats.standard_error(series.mean(1) - mean)
        report.compare(
            "    bias of 8 steps from state 0", bias, chain.start_bias(VALUES, 0, 8), within=0.01
        )
        axes.plot(range(1, 9), series.mean(0), "o", label="measured")
        axes.plot([chain.evolve(0, n) @ VALUES for n in range(9)], label="exact")
        axes.set(xlabel="step", ylabel="mean")
    axes.legend()
