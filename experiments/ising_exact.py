"""The 2D Ising model against Kaufman's solution: both storages, updates and starts."""

import itertools

import numpy as np

import jaxmc
from experiments.report import Report

BETAS = [0.3, 0.4, float(np.log(1 + np.sqrt(2)) / 2), 0.5]
PRECISION = {"energy": 0.003, "specific_heat": 0.02}


def run(report: Report) -> None:
    pulls = []
    shapes = {"packed": report.size((16, 16), (32, 32)), "plain": report.size((5, 6), (11, 12))}
    updates = jaxmc.lattice.Metropolis, jaxmc.lattice.HeatBath
    for storage, update, start in itertools.product(shapes, updates, ("hot", "cold")):
        model = jaxmc.models.Ising(shapes[storage], beta=BETAS)
        steps = report.size(2000, 10_000)
        seed = len(pulls)
        result = jaxmc.sample(update(model), chains=128, steps=steps, init=start, seed=seed)
        for name, exact in model.exact().items():
            for beta, measured, expected in zip(BETAS, result.estimate(name), exact, strict=True):
                label = f"{storage} {update.__name__} {start} {beta:.3f} {name}"
                report.compare(label, measured, expected, within=PRECISION[name])
                pulls.append(float((measured.value - expected) / measured.error))
    report.between("root mean square of the pulls", np.sqrt(np.mean(np.square(pulls))), 0.65, 1.35)

    axes = report.panels(1)
    axes.hist(pulls, np.linspace(-4, 4, 17), density=True, label="energy and specific heat")
    z = np.linspace(-4, 4, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), label="unit normal")
    axes.set(xlabel="(measured - exact) / error", ylabel="density", ylim=(0, 0.6))
    axes.legend(loc="upper right")
