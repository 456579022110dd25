"""As the dimension grows, quadrature loses to Monte Carlo, and plain rejection collapses."""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.report import Report
from jaxmc import integrate, rng, variates

ACCEPTANCES = {10: 0.1056, 20: 0.01684}


def bump(x: jax.Array) -> jax.Array:
    return jnp.prod(1.5 * (1 - x**2))  # its integral over the unit cube is 1


def log_weight(x: jax.Array) -> jax.Array:
    return -(x.sum(-1) ** 2 + (x**2).sum(-1)) / 2


def run(report: Report) -> None:
    errors, rates = report.panels(2)
    dimensions, points, table = [2, 3, 4, 6, 9, 18], 2**18, []
    for d in dimensions:
        n = round(points ** (1 / d))
        grid = float(integrate.quadrature(bump, [(0, 1)] * d, points=n, rule="midpoint")) - 1
        exact = (1 + 1 / (8 * n**2)) ** d - 1
        report.between(
            f"{d} dimensions: error of the midpoint rule", grid, exact - 1e-5, exact + 1e-5
        )
        random = integrate.crude(bump, [(0, 1)] * d, points=points, seed=d)
        report.compare("    Monte Carlo", random, 1, within=0.015)
        table.append([abs(grid), random.error])
    errors.semilogy(dimensions, table, "o-", label=["midpoint rule", "Monte Carlo"])
    errors.set(xlabel="dimensions", ylabel=f"error at {points:,} points")
    errors.legend()

    count = report.size(2000, 20_000)
    for d in (2, 5, 10, 20):
        found, _ = variates.accept_reject(
            rng.Philox(d),
            count,
            propose=lambda g, shape, d=d: variates.uniform(g, (*shape, d), loc=-1, scale=2),
            log_ratio=log_weight,
        )
        if d in ACCEPTANCES:
            margin = 4 * ACCEPTANCES[d] / np.sqrt(count)
            report.between(
                f"rejection in {d} dimensions: acceptance",
                found.acceptance,
                ACCEPTANCES[d] - margin,
                ACCEPTANCES[d] + margin,
            )
        rates.semilogy(d, found.acceptance, "oC0")
    rates.set(xlabel="dimensions", ylabel="acceptance")
