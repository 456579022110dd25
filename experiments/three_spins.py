"""Three coupled spins under the three acceptance rules, against their exact chains."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import mcmc

BETA = 0.5
STATES = np.array(list(itertools.product([1, -1], repeat=3)))
CONSTANT = np.exp(-2 * BETA)  # the dearest flip costs 4 beta
RULES = {
    "Metropolis": ("metropolis", lambda r: np.minimum(r, 1)),
    "Glauber": ("glauber", lambda r: r / (1 + r)),
    "van Beijeren-Schulman": (mcmc.VanBeijerenSchulman(CONSTANT), lambda r: CONSTANT * np.sqrt(r)),
}


def minus_energy(s: jax.Array) -> jax.Array:
    return jnp.sum(s * jnp.roll(s, 1))


def flip_one(rng: jaxmc.rng.Generator, s: jax.Array) -> tuple[jax.Array, jaxmc.rng.Generator]:
    site, rng = jaxmc.variates.integers(rng, below=3)
    return s.at[site].multiply(-1), rng


def run(report: Report) -> None:
    axes = report.panels(1)
    bonds = np.array([minus_energy(s) for s in STATES], float)
    one_apart = (np.abs(STATES[:, None] - STATES).sum(2) == 2) / 3
    for seed, (name, (rule, acceptance)) in enumerate(RULES.items()):
        exact = jaxmc.markov.metropolis(np.exp(BETA * bonds), one_apart, acceptance)
        kernel = mcmc.MetropolisHastings(
            minus_energy, mcmc.Custom(flip_one, None), rule=rule, beta=BETA
        )
        result = jaxmc.sample(
            kernel,
            init=STATES[0],
            observe=lambda s: {"energy": -minus_energy(s), "m": s.sum()},
            chains=128,
            steps=report.size(10_000, 100_000),
            seed=seed,
        )
        report.compare(
            f"{name}: energy", result.estimate("energy"), -exact.stationary @ bonds, within=0.005
        )
        report.compare(
            "    tau of m",
            jaxmc.stats.tau_int(result.trace["m"]),
            exact.tau_int(STATES.sum(1)),
            within=0.4,
        )
        (line,) = axes.semilogy(exact.autocorrelation(STATES.sum(1), 20), label=name)
        axes.plot(jaxmc.stats.autocorrelation(result.trace["m"], 20), ".", color=line.get_color())
    axes.set(xlabel="lag", ylabel="autocorrelation of m")
    axes.legend()
