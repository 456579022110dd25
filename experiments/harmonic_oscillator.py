"""The harmonic oscillator: classical, by its quantum levels, and as a path integral."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import mcmc

BETAS = np.array([0.25, 0.5, 1, 2, 4])
SLICES, SPACING = 32, 0.25


def classical_energy(point: dict[str, jax.Array]) -> jax.Array:
    return (point["p"] ** 2 + point["x"] ** 2) / 2


def action(path: jax.Array) -> jax.Array:
    return jnp.sum((path - jnp.roll(path, 1)) ** 2 / SPACING + SPACING * path**2) / 2


def run(report: Report) -> None:
    size = {"chains": 512, "steps": report.size(2000, 10_000)}
    energies, paths = report.panels(2)
    walk = mcmc.RandomWalk(lambda point: -classical_energy(point), beta=BETAS)
    levels = mcmc.MetropolisHastings(
        lambda n: jnp.where(n >= 0, -n, -jnp.inf), mcmc.IntegerWalk(), beta=BETAS
    )
    cases = {
        "classical": (walk, {"x": 0.0, "p": 0.0}, classical_energy, 1 / BETAS),
        "quantum": (levels, 0, lambda n: n + 0.5, 0.5 / np.tanh(BETAS / 2)),
    }
    for name, (kernel, start, energy, exact) in cases.items():
        tuned = jaxmc.tune(kernel, init=start, seed=1)
        result = jaxmc.sample(
            tuned.kernel, init_each=tuned.positions, observe=energy, seed=1, **size
        )
        found = result.estimate("value")
        for beta, measured, expected in zip(BETAS, found, exact, strict=True):
            report.compare(
                f"{name} energy at beta {beta}", measured, expected, within=0.005 * expected
            )
        (line,) = energies.loglog(BETAS, exact, label=name)
        energies.plot(BETAS, found.value, "o", color=line.get_color())
    energies.set(xlabel="beta", ylabel="energy")
    energies.legend()

    tuned = jaxmc.tune(mcmc.HMC(lambda path: -action(path)), init=np.zeros(SLICES), seed=2)
    result = jaxmc.sample(
        tuned.kernel,
        init_each=tuned.positions,
        observe=lambda path: {"G": jnp.fft.irfft(abs(jnp.fft.rfft(path)) ** 2) / SLICES},
        chains=512,
        steps=report.size(200, 2000),
        seed=2,
    )
    length = jaxmc.stats.fit_correlator(
        result.trace["G"], first=0, last=8, period=SLICES
    ).parameters[0]
    report.compare(
        "path integral: 1 / gap, in slices", length, 1 / (2 * np.arcsinh(SPACING / 2)), within=0.02
    )
    paths.semilogy(result.estimate("G").value, "o")
    paths.set(xlabel="time slice", ylabel="<x(0) x(t)>")
