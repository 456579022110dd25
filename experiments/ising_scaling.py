"""The 2D Ising critical point and exponents, from a scan of three sizes."""

import numpy as np

import jaxmc
from experiments.report import Report

BETA_C = np.log(1 + np.sqrt(2)) / 2
EXPONENTS = {"nu": 1, "gamma_over_nu": 1.75, "beta_over_nu": 0.125}


def run(report: Report) -> None:
    def simulate(size: int) -> jaxmc.Run:
        betas = 0.44 + np.linspace(-0.3, 0.3, 5) / size
        kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((size, size), beta=betas))
        options = {"steps": report.size(1500, 10_000), "thin": size**2 // 64, "chains": 128}
        return jaxmc.sample(kernel, seed=jaxmc.rng.Xoshiro(size), **options)

    sizes = report.size([8, 16, 32], [16, 32, 64])
    scan = jaxmc.Scan(map(simulate, sizes))
    # Corrections to scaling move a crossing by about 1 / L³, and an exponent by about 1 / L².
    last, small = scan.crossings[-1], sizes[-2]
    report.compare("beta_c", last.beta, BETA_C, within=report.size(2e-4, 5e-5), bias=1 / small**3)
    for name, exact in EXPONENTS.items():
        within, bias = report.size(0.015, 0.006) * exact, 4 * exact / small**2
        report.compare(name, last.exponents[name], exact, within=within, bias=bias)
    report.figure = jaxmc.plot.scan(scan)
