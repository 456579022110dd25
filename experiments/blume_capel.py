"""The Blume-Capel model from its terms: two points of its critical line, and Ising exponents."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import Hamiltonian, terms

CRITICAL = {0: (1.6936, 0.0003), 1: (1.398, 0.001)}  # published, with their uncertainties


def blume_capel(shape: tuple[int, int], beta: np.ndarray, D: float) -> Hamiltonian:
    exchange, crystal = terms.Pair(lambda a, b: -a * b), terms.Site(lambda s: s**2, coupling=D)
    named, order = {"exchange": exchange, "crystal": crystal}, terms.Order(lambda s: s)
    return Hamiltonian(shape, terms.States([-1, 0, 1]), beta=beta, terms=named, order=order)


def run(report: Report) -> None:
    def simulate(size: int, crystal: float, near: float) -> jaxmc.Run:
        model = blume_capel((size, size), (1 + np.linspace(-0.5, 0.5, 4) / size) / near, crystal)
        sweeps = jaxmc.mcmc.Repeat(jaxmc.lattice.Metropolis(model), 4)
        kernel = jaxmc.mcmc.Cycle([sweeps, jaxmc.lattice.Wolff(model, 2)])
        options = {"chains": 32, "steps": report.size(5000, 20_000), "warmup": 500}
        return jaxmc.sample(kernel, seed=jaxmc.rng.Xoshiro(size), **options)

    sizes = report.size([12, 24], [24, 48])
    for crystal, (published, uncertainty) in CRITICAL.items():
        scan = jaxmc.Scan(simulate(size, crystal, round(published, 2)) for size in sizes)
        # Corrections to scaling move a crossing by about 1 / L³, and an exponent by about 1 / L².
        (last,), small = scan.crossings, sizes[0]
        allowed = {"within": 0.002, "uncertainty": uncertainty, "bias": 4 / small**3}
        report.compare(f"D = {crystal}: T_c", last.temperature, published, **allowed)
        for name, exact in {"nu": 1, "gamma_over_nu": 1.75}.items():
            allowed = {"within": 0.02 * exact, "bias": 4 * exact / small**2}
            report.compare(f"    {name}", last.exponents[name], exact, **allowed)
    report.figure = jaxmc.plot.scan(scan)
