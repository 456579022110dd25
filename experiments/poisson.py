"""The Poisson distribution by Metropolis moves of ±1."""

import jax.numpy as jnp
import numpy as np
import scipy.stats
from jax.scipy.special import gammaln

import jaxmc
from experiments.report import Report
from jaxmc import mcmc, stats


def run(report: Report) -> None:
    for axes, (mean, acceptance) in zip(
        report.panels(2), [(10, 0.87489), (100, 0.96014)], strict=True
    ):
        kernel = mcmc.MetropolisHastings(
            lambda n, mean=mean: jnp.where(n >= 0, n * jnp.log(mean) - gammaln(n + 1.0), -jnp.inf),
            mcmc.IntegerWalk(),
        )
        result = jaxmc.sample(
            kernel, init=mean, chains=128, steps=report.size(10_000, 100_000), seed=mean
        )
        n = result.trace["position"]
        report.compare(
            f"mean {mean}: acceptance",
            stats.estimate(n[:, 1:] != n[:, :-1]),
            acceptance,
            within=0.001,
        )
        report.compare("    mean", result.estimate("position"), mean, within=0.003 * mean)
        report.compare("    variance", stats.estimate((n - mean) ** 2), mean, within=0.025 * mean)
        shares = np.bincount(np.ravel(n)) / n.size
        axes.plot(shares, ".", label="measured")
        axes.plot(scipy.stats.poisson.pmf(range(len(shares)), mean), label="exact")
        axes.set(xlabel="n", ylabel="probability")
    axes.legend()
