"""The integral of cos x from 0 to pi / 2 by four methods, and the points each needs for 1%."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import quad

from experiments.report import Report
from jaxmc import integrate, variates

END, STRATA = np.pi / 2, 8


def falling(x: float) -> float:
    return 2 * (END - x) / END**2


def run(report: Report) -> None:
    options = {"points": report.size(10**6, 10**7), "seed": 1}
    cells = np.cos(END * (np.arange(STRATA)[:, None] + np.linspace(0, 1, 10_001)) / STRATA)
    methods = {
        "hit or miss": (integrate.hit_or_miss(jnp.cos, (0, END), ceiling=1, **options), END - 1),
        "crude": (integrate.crude(jnp.cos, (0, END), **options), END**2 / 2 - 1),
        "importance": (
            integrate.importance(
                jnp.cos,
                sample=lambda rng, n: variates.tabulated(rng, n, x=[0, END], density=[1, 0]),
                log_density=lambda x: jnp.log(falling(x)),
                **options,
            ),
            quad(lambda x: np.cos(x) ** 2 / falling(x), 0, END)[0] - 1,
        ),
        "stratified": (
            integrate.stratified(jnp.cos, (0, END), strata=STRATA, **options),
            (END * cells.std(1).mean()) ** 2,
        ),
    }
    axes = report.panels(1)
    for name, (result, variance) in methods.items():
        report.compare(name, result, 1, within=0.001)
        needed = options["points"] * (result.error / 0.01) ** 2
        report.between("    points for 1%", needed, 0.97e4 * variance, 1.08e4 * variance)
        axes.barh(name, needed, color="C0")
    axes.set(xscale="log", xlabel="points for an error of 1%")
