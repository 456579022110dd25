"""Three ways to pi: Buffon's needle, and 4 / (1 + x²) with uniform and with linear points."""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.report import Report
from jaxmc import integrate, rng, variates


def arc(x: jax.Array) -> jax.Array:
    return 4 / (1 + x**2)


def crosses(throw: jax.Array) -> jax.Array:
    return throw[0] < jnp.sin(jnp.pi * throw[1])


def linear(generator: rng.Generator, n: int) -> tuple[jax.Array, rng.Generator]:
    return variates.tabulated(generator, n, x=[0, 1], density=[4, 2])


def run(report: Report) -> None:
    axes, options = report.panels(1), {"points": 10**4, "seed": 1}
    density = {"sample": linear, "log_density": lambda x: jnp.log((4 - 2 * x) / 3)}
    hit = 2 / np.pi
    cases = {
        "Buffon": (
            integrate.crude(crosses, [(0, 1)] * 2, **options),
            hit,
            (hit * (1 - hit)) ** 0.5,
        ),
        "uniform": (integrate.crude(arc, (0, 1), **options), np.pi, 0.643103),
        "linear": (integrate.importance(arc, **density, **options), np.pi, 0.080020),
    }
    for name, (result, exact, deviation) in cases.items():
        history = [result]
        while history[-1].ess < (10**9 if name == "uniform" and report.full else 10**7):
            history.append(history[-1].extend(9 * int(history[-1].ess)))
        result = history[-1]
        report.compare(f"{name}, {result.ess:.0e} points", result, exact, within=0.0003)
        found = result.error * result.ess**0.5
        report.between("    deviation of one sample", found, 0.998 * deviation, 1.002 * deviation)
        if name == "Buffon":
            report.between(
                "    throws for ±0.01 on pi", (found * np.pi / hit / 0.01) ** 2, 5.5e4, 5.7e4
            )
        (line,) = axes.loglog([r.ess for r in history], [r.error for r in history], label=name)
        axes.plot(
            [r.ess for r in history],
            [abs(r.value - exact) for r in history],
            "o",
            color=line.get_color(),
        )
    axes.set(xlabel="points", ylabel="error bar (line) and true error")
    axes.legend()
