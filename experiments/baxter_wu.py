"""The Baxter-Wu model from its one term: its critical temperature, nu = 2/3, and its energy."""

import equinox as eqx
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import Hamiltonian, terms

CRITICAL = 2 / np.log(1 + np.sqrt(2))


def baxter_wu(shape: tuple[int, int], beta: np.ndarray) -> Hamiltonian:
    triangles = [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]]
    named = {"triangles": terms.Group(lambda a, b, c: -a * b * c, offsets=triangles)}
    # With these waves, |m|² is the mean square of the three sublattices' magnetizations.
    order = terms.Order(lambda s: s, wavevectors=[(0, 0), (4 * np.pi / 3, 0), (-4 * np.pi / 3, 0)])
    grid = jaxmc.lattice.Lattice.triangular(shape)
    return Hamiltonian(grid, terms.States([-1, 1]), beta=beta, terms=named, order=order)


def limit(
    small: jaxmc.Estimate, large: jaxmc.Estimate, power: float, ratio: float
) -> jaxmc.Estimate:
    """Of independent results that near it as `L^-power`, from sizes in that ratio."""
    lever = 1 / (ratio**power - 1)
    value = large.value + lever * (large.value - small.value)
    error = np.hypot((1 + lever) * large.error, lever * small.error)
    return eqx.tree_at(
        lambda x: (x.value, x.error), large if small.reliable else small, (value, error)
    )


def run(report: Report) -> None:
    def simulate(size: int) -> jaxmc.Run:
        model = baxter_wu((size, size), (1 + np.array([-0.4, 0, 0.4]) / size**1.5) / CRITICAL)
        options = {"chains": 32, "steps": report.size(2000, 6000), "thin": size**2 // 16}
        return jaxmc.sample(
            jaxmc.lattice.Metropolis(model), seed=jaxmc.rng.Xoshiro(size), **options
        )

    runs = {size: simulate(size) for size in (12, 18, 24, 36)}
    first, second = (jaxmc.Scan([runs[size], runs[2 * size]]).crossings[0] for size in (12, 18))
    for crossing in first, second:
        text = f"{crossing.temperature:>16}  nu = {crossing.exponents['nu']}"
        report.note("crossing of L = {} and {}".format(*crossing.sizes), text)
    # These crossings are far from their limits. The powers 2 and 1 are not from theory: they are
    # what crossings up to L = 48 follow. That of the energy is 2 - 1 / nu.
    report.compare(
        "T_c", limit(first.temperature, second.temperature, 2, 1.5), CRITICAL, within=0.0015
    )
    report.compare(
        "nu", limit(first.exponents["nu"], second.exponents["nu"], 1, 1.5), 2 / 3, within=0.015
    )
    energies = (runs[size].estimate("energy")[1] for size in (12, 36))
    report.compare("energy at T_c", limit(*energies, 0.5, 3), -np.sqrt(2), within=0.01)
    report.figure = jaxmc.plot.scan(jaxmc.Scan(runs.values()))
