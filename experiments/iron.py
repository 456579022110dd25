"""Iron with five shells from first principles, against a separate heat bath in plain C."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, mcmc

SHELLS = [18.687, 9.921, 0.897, 0.0413, -1.7284]  # meV, from TB2J's example for ABACUS
CELL = lattice.UnitCell(2.866 * np.eye(3), [[0, 0, 0], [1.433] * 3])
IRON = jaxmc.Magnet(CELL, SHELLS, convention="TB2J", moments=2.2949)
# Cells, kelvin; then the energy in meV and |m|, each with its error.
SEPARATE = [
    (4, 1200, (-73.09, 0.14), (0.5171, 0.0010)),
    (6, 1200, (-69.99, 0.09), (0.4619, 0.0008)),
    (6, 1255, (-59.66, 0.04), (0.3864, 0.0005)),
]


def hybrid(size: int, betas: np.ndarray) -> mcmc.Kernel:
    model = IRON.model(size, beta=betas)
    return mcmc.Cycle([lattice.HeatBath(model), mcmc.Repeat(lattice.Overrelaxation(model), 3)])


def run(report: Report) -> None:
    options = {"chains": 32, "steps": report.size(500, 2000), "seed": jaxmc.rng.Xoshiro(1)}
    for size, kelvin, *expected in SEPARATE:
        found = jaxmc.sample(hybrid(size, 1 / (IRON.boltzmann * kelvin)), **options)
        for name, (value, error) in zip(("energy", "abs_magnetization"), expected, strict=True):
            label, within = f"{name}, {size}³ cells at {kelvin} K", 0.004 * abs(value)
            report.compare(label, found.estimate(name), value, within=within, uncertainty=error)
    scan = jaxmc.scan(hybrid, [6, 12], **options)
    report.compare("crossing, in K", scan.crossings[0].temperature, 1264, within=2, uncertainty=3)
    report.note("mean field, in K", f"{IRON.mean_field_temperature:>16.0f}")
    report.figure = jaxmc.plot.scan(scan)
