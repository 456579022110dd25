"""Means of exponentials narrow as 1 / sqrt(n); means of Cauchy numbers never do."""

import numpy as np
import scipy.stats

from experiments.report import Report
from jaxmc import rng, variates


def run(report: Report) -> None:
    axes, repetitions, counts = report.panels(1), report.size(5000, 20_000), [1, 10, 100, 1000]
    laws = {
        "exponential": (variates.exponential, lambda n: scipy.stats.gamma(n, scale=1 / n)),
        "Cauchy": (variates.cauchy, lambda n: scipy.stats.cauchy()),
    }
    for name, (draw, law) in laws.items():
        widths = []
        for n in counts:
            means = np.asarray(draw(rng.Philox(n), (repetitions, n))[0], float).mean(1)
            widths.append(scipy.stats.iqr(means))
            p = scipy.stats.kstest(means, law(n).cdf).pvalue
            report.between(f"{name}, mean of {n}: p-value of the exact law", p, 1e-4, 1)
        slope, expected = (
            np.polyfit(np.log(counts[1:]), np.log(widths[1:]), 1)[0],
            -0.5 * (name != "Cauchy"),
        )
        report.between("    exponent of the width", slope, expected - 0.03, expected + 0.03)
        axes.loglog(counts, widths, "o-", label=name)
    axes.set(xlabel="numbers in a mean", ylabel="interquartile range")
    axes.legend()
