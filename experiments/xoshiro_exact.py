"""Packed sweeps with xoshiro against Kaufman: the energy to 1 in 10⁵, the specific heat in 10³."""

import numpy as np

import jaxmc
from experiments.report import Report

CRITICAL = float(np.log(1 + np.sqrt(2)) / 2)
CASES = [(64, 0.4, 4, 120_000), (32, CRITICAL, 32, 170_000)]  # extent, beta, thin, records
PRECISION = {"energy": 1e-5, "specific_heat": 1e-3}


def run(report: Report) -> None:
    panels, shortened = report.panels(2), report.size(400, 1)
    for seed, (extent, beta, thin, steps) in enumerate(CASES):
        model = jaxmc.models.Ising((extent, extent), beta=beta)
        result = jaxmc.sample(
            jaxmc.lattice.Metropolis(model),
            chains=512,
            steps=steps // shortened,
            thin=thin,
            bins=64,
            seed=jaxmc.rng.Xoshiro(seed),
        )
        for axes, (name, precision) in zip(panels, PRECISION.items(), strict=True):
            found, exact = result.estimate(name), float(model.exact()[name])
            label, error = f"L = {extent}, beta = {beta:.4f}", float(found.error) / abs(exact)
            report.compare(
                f"{label}: {name}", found, exact, within=precision * shortened**0.5 * abs(exact)
            )
            axes.errorbar(label, float(found.value) / exact - 1, error, fmt="o")
            axes.axhline(0, color="grey")
            axes.set(ylabel=f"{name} / exact - 1", xlim=(-0.5, 1.5))
