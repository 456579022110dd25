"""Creutz's envelope for the SU(2) heat bath accepts ever less often, as 1 / sqrt(coupling)."""

import jax.numpy as jnp
import numpy as np
from scipy.special import ive

from experiments.report import Report
from jaxmc import rng, stats, variates


def exact(a: np.ndarray) -> np.ndarray:
    return np.pi * ive(1, a) / (1 - np.exp(-2 * a))  # tends to sqrt(pi / 2a)


def run(report: Report) -> None:
    axes, count, couplings = report.panels(1), report.size(20_000, 200_000), [1, 4, 16, 64, 256]
    for a in couplings:

        def envelope(generator: rng.Generator, shape: tuple, a: float = a) -> tuple:
            u, generator = generator.uniform(shape)
            return 1 + jnp.log1p(u * np.expm1(-2 * a)) / a, generator

        found, _ = variates.accept_reject(
            rng.Philox(a),
            count,
            propose=envelope,
            log_ratio=lambda x: jnp.log(jnp.maximum(1 - x**2, 0)) / 2,
        )
        rate = float(found.acceptance)
        report.compare(
            f"coupling {a}: acceptance",
            stats.Estimate(rate, rate * ((1 - rate) / count) ** 0.5),
            exact(a),
            within=0.01 * exact(a),
        )
        values, _ = variates.creutz(rng.Philox(a), count, coupling=a)
        report.compare(
            "    mean of variates.creutz",
            stats.standard_error(values),
            ive(2, a) / ive(1, a),
            within=0.005 / a**0.5,
        )
        axes.loglog(a, rate, "oC0")
    fine = np.geomspace(1, 256)
    axes.plot(fine, exact(fine), color="grey")
    axes.set(xlabel="coupling", ylabel="acceptance")
