"""The J1-J2 Ising model at J2 = -J1 from its terms: where stripes form, and gamma / nu = 7/4."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import Hamiltonian, terms

CRITICAL, UNCERTAINTY = 2.082, 0.001  # published


def j1_j2(shape: tuple[int, int], beta: np.ndarray) -> Hamiltonian:
    near = terms.Pair(lambda a, b: -a * b)
    far = terms.Pair(lambda a, b: -a * b, offsets=[(1, 1), (1, -1)], coupling=-1)
    order = terms.Order(lambda s: s, wavevectors=[(np.pi, 0), (0, np.pi)])
    named = {"near": near, "far": far}
    return Hamiltonian(shape, terms.States([-1, 1]), beta=beta, terms=named, order=order)


def run(report: Report) -> None:
    def simulate(size: int) -> jaxmc.Run:
        model = j1_j2((size, size), (1 + np.linspace(-0.3, 0.3, 4) / size) / 2.08)
        options = {"chains": 32, "steps": report.size(2000, 4000), "thin": size**2 // 32}
        return jaxmc.sample(
            jaxmc.lattice.Metropolis(model), seed=jaxmc.rng.Xoshiro(size), **options
        )

    sizes = report.size([12, 24], [24, 48])
    scan = jaxmc.Scan(map(simulate, sizes))
    # Corrections to scaling move a crossing by about 1 / L², and an exponent by about 1 / L.
    (last,), small = scan.crossings, sizes[0]
    allowed = {"within": 0.003, "uncertainty": UNCERTAINTY, "bias": 1 / small**2}
    report.compare("T_c", last.temperature, CRITICAL, **allowed)
    found = last.exponents["gamma_over_nu"]
    report.compare("gamma_over_nu", found, 1.75, within=0.03, bias=0.5 / small)
    report.note("nu, which varies with J2", f"{last.exponents['nu']:>16}")
    report.figure = jaxmc.plot.scan(scan)
