"""The 2D Ising model in time: the critical decay of its order, and the growth of its domains."""

import numpy as np

import jaxmc
from experiments.report import Report

BETA_C = np.log(1 + np.sqrt(2)) / 2
DECAY, DECAY_ERROR = 0.125 / 2.1667, 0.0005 / 2.1667 * 0.0577  # beta / (nu z), with z = 2.1667(5)


def run(report: Report) -> None:
    def follow(beta: float, init: str, steps: int, chains: int) -> jaxmc.Evolution:
        kernel = jaxmc.lattice.HeatBath(jaxmc.models.Ising((256, 256), beta=beta))
        at = np.geomspace(steps / 32, steps, 11).round()
        options = {"chains": chains, "steps": steps, "init": init, "at": at}
        return jaxmc.evolve(kernel, seed=jaxmc.rng.Xoshiro(1), **options)

    def power(evolution: jaxmc.Evolution, name: str) -> jaxmc.Estimate:
        """Between the first time and the last, which are correlated."""
        span = np.log(evolution.at[-1] / evolution.at[0])
        found, matrix, dof = evolution.curve(name)
        slopes = np.array([-1 / found.value[0], *[0] * (len(matrix) - 2), 1 / found.value[-1]])
        value, error = np.log(found.value[-1] / found.value[0]), np.sqrt(slopes @ matrix @ slopes)
        return jaxmc.Estimate(value / span, error / span, dof=dof)

    decay = follow(BETA_C, "up", 640, report.size(512, 1024))
    growth = follow(2 * BETA_C, "hot", 320, report.size(128, 256))
    # At these times the power is known to be a little below its limit.
    cases = [
        (
            decay,
            "magnetization",
            -DECAY,
            {"within": report.size(1e-3, 5e-4), "uncertainty": DECAY_ERROR},
        ),
        (growth, "domain_size", 0.5, {"within": report.size(0.02, 0.007), "bias": 0.03}),
    ]
    for axes, (evolution, name, expected, allowed) in zip(report.panels(2), cases, strict=True):
        report.compare(f"the power of t in {name}", power(evolution, name), expected, **allowed)
        found, times = evolution.estimate(name), evolution.at
        axes.errorbar(times, found.value, found.error, fmt="o", markersize=4)
        axes.loglog(times, found.value[-1] * (times / times[-1]) ** expected, color="grey")
        axes.set_xticks(times[::2], [f"{time:g}" for time in times[::2]])
        axes.set_xticks([], minor=True)
        axes.set(xlabel="sweeps", ylabel=name, title=f"the line is t^{expected:.3g}")
