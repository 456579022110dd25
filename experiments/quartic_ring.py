"""The ring exp(Σ -s⁴ + s s'): moving all sites at once fails as the ring grows."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import mcmc


def log_density(s: jax.Array) -> jax.Array:
    return jnp.sum(-(s**4) + s * jnp.roll(s, 1))


def difference(s: jax.Array, site: jax.Array, new: jax.Array) -> jax.Array:
    return s[site] ** 4 - new**4 + (new - s[site]) * (s[site - 1] + s[(site + 1) % len(s)])


def exact_square(sites: int) -> float:
    """From the transfer matrix on a grid."""
    s = np.linspace(-3, 3, 301)
    values, vectors = np.linalg.eigh(np.exp(np.outer(s, s) - np.add.outer(s**4, s**4) / 2))
    weights = (values / values[-1]) ** sites
    return s**2 @ vectors**2 @ weights / weights.sum()


def square(s: jax.Array) -> dict[str, jax.Array]:
    return {"square": jnp.mean(s**2)}


def run(report: Report) -> None:
    one = mcmc.Coordinatewise(
        log_density, mcmc.Walk(2, "uniform"), order="fixed", difference=difference
    )
    every = mcmc.RandomWalk(log_density, 0.1, "uniform")
    sizes, rates = {10: 0.853, 100: None, 1000: 0.047}, []
    for sites, published in sizes.items():
        options = {"chains": 128, "observe": square, "seed": sites}
        steps = report.size(20_000, 100_000) // sites
        local = jaxmc.sample(one, init=np.zeros(sites), steps=steps, warmup=60, **options)
        whole = jaxmc.sample(every, init_each=local.positions, steps=2000, warmup=0, **options)
        report.compare(
            f"{sites} sites, one at a time: <s²>",
            local.estimate("square"),
            exact_square(sites),
            within=0.001,
        )
        report.between("    acceptance", local.acceptance, 0.432, 0.436)
        if published:
            report.between(
                "    acceptance, all at once",
                whole.acceptance,
                published - 0.004,
                published + 0.004,
            )
        rates.append([local.acceptance, whole.acceptance])
    axes = report.panels(1)
    axes.semilogx(list(sizes), rates, "o-", label=["one site, half-width 2", "all, half-width 0.1"])
    axes.set(xlabel="sites", ylabel="acceptance")
    axes.legend()
