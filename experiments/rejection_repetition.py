"""Rejection with repetition: exp(-x²/2 - x⁴) from a unit normal."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import mcmc, stats

ACCEPTANCE, SQUARE = 0.620283, 0.278844


def run(report: Report) -> None:
    envelope = mcmc.Independent(jaxmc.variates.normal, lambda x: -(x**2) / 2)
    kernel = mcmc.RejectionWithRepetition(lambda x: -(x**2) / 2 - x**4, envelope, log_bound=0)
    result = jaxmc.sample(kernel, init=0.0, chains=64, steps=report.size(10_000, 200_000), seed=1)
    x = result.trace["position"]
    report.compare("acceptance", stats.estimate(x[:, 1:] != x[:, :-1]), ACCEPTANCE, within=0.001)
    report.compare("<x²>", stats.estimate(x**2), SQUARE, within=0.001)
    report.compare("tau_int", stats.tau_int(x), 1 / ACCEPTANCE - 0.5, within=0.015)
    report.compare("tau_exp", stats.tau_exp(x), -1 / np.log(1 - ACCEPTANCE), within=0.1)

    axes = report.panels(1)
    axes.semilogy(stats.autocorrelation(x, 5), "o", label="measured")
    axes.semilogy((1 - ACCEPTANCE) ** np.arange(6), label="(1 - acceptance)^t")
    axes.set(xlabel="lag", ylabel="autocorrelation")
    axes.legend()
