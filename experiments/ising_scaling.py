"""The 2D Ising critical point and exponents, by finite-size scaling with multiple histograms."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import stats

BETA_C = np.log(1 + np.sqrt(2)) / 2


def binder(means: np.ndarray) -> float:
    return 1 - means[1] / (3 * means[0] ** 2)


def binder_slope(means: np.ndarray) -> float:
    m2, m4, e, e_m2, e_m4 = means
    return (1 - binder(means)) * (e_m4 / m4 - 2 * e_m2 / m2 + e)


def run(report: Report) -> None:
    sizes, grid = report.size([8, 16, 32], [16, 32, 64]), np.linspace(0.4385, 0.4425, 5)
    crossings, powers = report.panels(2)
    data, curves = {}, {}
    for size in sizes:
        betas = 0.44 + np.array([-0.1, 0, 0.1]) / size
        kernel = jaxmc.lattice.Metropolis(jaxmc.models.Ising((size, size), beta=betas))
        options = {"steps": report.size(300, 2500), "thin": max(1, size**2 // 40), "seed": size}
        trace = jaxmc.sample(kernel, chains=128, **options).trace
        energy, m = (np.asarray(trace[name], float) for name in ("energy", "magnetization"))
        e = (energy - energy.mean()) * size**2
        data[size] = (
            stats.Reweighter(e, beta=betas),
            np.stack([m**2, m**4, e, e * m**2, e * m**4], -1),
        )
        curves[size] = data[size][0].curve(data[size][1], beta=grid, function=binder)
        found = curves[size].estimate
        crossings.errorbar(grid, found.value, found.error, label=f"L = {size}")

    critical = stats.crossing(grid, curves[sizes[-2]], curves[sizes[-1]], degree=2)
    report.compare(
        "beta_c", critical, BETA_C, slack=report.size(3e-4, 5e-5)
    )  # corrections to scaling
    report.between("    its error", critical.error, 0, report.size(1e-3, 1e-4))
    laws = {"1 / nu": (binder_slope, 0, 1), "gamma / nu": (lambda means: means[0], 2, 1.75)}
    for name, (function, volume, exact) in laws.items():

        def exponent(beta: float, function: object = function) -> jaxmc.Estimate:
            points = [r.mean(series, beta=beta, function=function) for r, series in data.values()]
            y = stats.Estimate([p.value for p in points], [p.error for p in points])
            if beta == critical.value:
                powers.loglog(sizes, y.value, "o-")
            return stats.power_law(sizes, y).parameters[0]

        central, moved = exponent(critical.value), exponent(critical.value + critical.error)
        error = np.hypot(central.error, moved.value - central.value)
        report.compare(
            name,
            stats.Estimate(central.value + volume, error),
            exact,
            slack=report.size(0.02, 0.003),
        )
        report.between("    its relative error", error / exact, 0, report.size(0.05, 0.01))
    crossings.set(xlabel="beta", ylabel="Binder cumulant", xticks=grid[::2])
    crossings.legend()
    powers.set(xlabel="L")
    powers.legend(["slope of the Binder cumulant", "<m²>"])
