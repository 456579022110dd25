"""A hysteresis loop in tesla: a cold layer switches at Stoner and Wohlfarth's field."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice

ANISOTROPY, MOMENT, MAGNETON = 0.5, 2.0, 0.05788382  # meV, Bohr magnetons, meV / T
LAYER = jaxmc.Magnet(lattice.UnitCell(3 * np.eye(2)), [2.0], convention="-sum i<j", moments=MOMENT)


def loop(kelvin: float, fields: np.ndarray, sweeps: int) -> jaxmc.Evolution:
    def model(field: float) -> jaxmc.Hamiltonian:
        tilted = {"anisotropy": ANISOTROPY, "easy_axis": (1, 0, 1)}
        return LAYER.model(8, temperature=kelvin, field=field, **tilted)

    kernel = lattice.Metropolis(jaxmc.over(model, field=fields), lattice.Cone(0.15 * kelvin**0.5))
    options = {"chains": 32, "init": "up", "warmup": sweeps, "seed": jaxmc.rng.Xoshiro(1)}
    return jaxmc.evolve(kernel, steps=sweeps * len(fields), **options)


def run(report: Report) -> None:
    down, axes = np.linspace(8, -8, 81), report.panels(1)
    fields = np.append(down, -down)
    for kelvin in (0.2, 5, 10):
        history = loop(kelvin, fields, report.size(1000, 4000))
        found, at = history.estimate("moment_along_field"), history.schedule["field"]
        axes.errorbar(at, found.value, found.error, label=f"{kelvin} K")
        if kelvin > 1:
            continue
        # With the easy axis at 45 degrees, the spins jump at K / moment.
        jumps = at[1:][np.argsort(np.diff(found.value))[[0, -1]]]
        coercive = ANISOTROPY / (MOMENT * MAGNETON)
        for name, field in zip(("downwards", "upwards"), jumps * [-1, 1], strict=True):
            report.between(f"switching field {name}, in T", field, coercive - 0.3, coercive + 0.3)
        remanence = found[int(np.abs(at).argmin())]
        report.compare("remanence", remanence, MOMENT / 2**0.5, within=0.005, bias=0.02)
    axes.set(xlabel="field [T]", ylabel=r"moment along the field [$\mu_B$]")
    axes.legend(frameon=False)
