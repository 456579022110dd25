"""The pressure of hard spheres and of hard discs, against published values."""

import jaxmc
from experiments.report import Report
from jaxmc.particles import Displace, Fluid, HardCore

SPHERES = {0.5: (1.634467, 0.000025), 0.7: (4.008462, 0.000054)}  # by density, for very many
DISCS = {0.65: (6.901074, 0.000071), 0.70: (8.55170, 0.00059)}  # by packing, for 72
SMALL_BOX = 0.001  # the share by which 256 spheres may differ


def run(report: Report) -> None:
    cases = {
        "spheres": ("density", SPHERES, {"particles": 256}, 1000, SMALL_BOX),
        "discs": ("packing", DISCS, {"particles": 72, "dimensions": 2}, 20_000, 0),
    }
    for axes, (name, case) in zip(report.panels(2), cases.items(), strict=True):
        variable, published, given, steps, bias = case
        for at, (value, error) in published.items():
            kernel = Displace(Fluid(HardCore(), **given, **{variable: at}))
            size = {"chains": 128, "steps": steps * report.size(1, 8), "thin": 4}
            found = jaxmc.sample(kernel, **size, seed=1, tune=True).estimate("pressure")
            limits = {"within": 0.003 * value, "uncertainty": error, "bias": bias * value}
            report.compare(f"{name} at the {variable} {at}", found, value, **limits)
            axes.errorbar(at, 100 * (found.value / value - 1), 100 * found.error / value, fmt="oC0")
        axes.axhspan(-100 * bias, 100 * bias, color="0.8")
        axes.set(title=name, xlabel=variable, ylabel="pressure over the published one, in %")
