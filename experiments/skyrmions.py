"""Cooling a chiral layer in a field: a lattice of skyrmions forms, and without a field, spirals."""

import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, mcmc

SIZE, FIELD = 40, 2.4  # cells, tesla
LAYER = jaxmc.Magnet(
    lattice.UnitCell(3 * np.eye(2)), [1.0], dmi=[0.72], convention="-sum i<j", moments=2
)


def cooled(field: float, steps: int) -> jaxmc.Evolution:
    kelvins = np.geomspace(12, 0.3, 24)
    model = LAYER.model(SIZE, temperature=kelvins, field=field, measure="skyrmion_charge")
    kernel = mcmc.Cycle([lattice.HeatBath(model), lattice.Overrelaxation(model)])
    return jaxmc.evolve(kernel, chains=32, steps=steps, seed=jaxmc.rng.Xoshiro(1))


def cores_in(spins: np.ndarray) -> np.ndarray:
    """Of each chain: the sites that point against the field more than all around them."""
    z = spins[..., 0, 2]
    around = [np.roll(z, (x, y), (1, 2)) for x in range(-2, 3) for y in range(-2, 3)]
    return ((z <= np.min(around, 0)) & (z < -0.5)).sum((1, 2))


def run(report: Report) -> None:
    steps = report.size(4800, 24_000)
    history = cooled(FIELD, steps)
    charges = history.trace["skyrmion_charge"][:, -1]
    agreeing = np.mean(charges == -cores_in(np.asarray(history.positions)))
    report.between("chains with one core for each unit of charge", agreeing, 0.9, 1)
    # Three spirals of the exchange's own wavevector q put one in each area 8 π² / (√3 q²).
    densest = 3**0.5 / 2 * (SIZE * np.linalg.norm(LAYER.wavevector)) ** 2
    report.between("skyrmions, over those of three spirals", -charges.mean() / densest, 0.75, 1.15)
    report.compare(
        "charge without a field", cooled(0, steps).estimate("skyrmion_charge")[-1], 0, within=1
    )
    report.figure = jaxmc.plot.spins(history)
