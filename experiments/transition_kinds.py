"""Continuous, first order, none or unknown: the verdicts on models whose transitions are known."""

import numpy as np

import jaxmc
from experiments.blume_capel import blume_capel
from experiments.report import Report
from jaxmc import Hamiltonian, lattice, mcmc, models, terms
from jaxmc.rng import Xoshiro

CRYSTAL_FIELD, ITS_ERROR = 1.988, 0.0003  # of the first-order transition at T = 0.5
LATENT_HEAT = 1.664252 - 0.968203  # of ten Potts states


def potts_temperature(states: int) -> float:
    return 1 / np.log(1 + states**0.5)


def potts(states: int, sizes: list[int], width: float, seed: int, steps: int) -> jaxmc.Scan:
    bond, order = (
        terms.Pair(-np.eye(states)),
        terms.Order(lambda s: np.exp(2j * np.pi * s / states)),
    )

    def simulate(size: int) -> jaxmc.Run:
        betas = np.linspace(
            1 - width / size**1.5, 1 + width / 2 / size**1.5, 5
        ) / potts_temperature(states)
        if states < 10:
            kernel = lattice.Wolff(models.Potts((size, size), beta=betas, states=states), size // 2)
            return jaxmc.sample(
                kernel, chains=32, steps=steps, warmup=1000, seed=Xoshiro(100 * seed + size)
            )
        space = terms.States(range(states))
        model = Hamiltonian((size, size), space, beta=betas, terms={"bond": bond}, order=order)
        kernel = jaxmc.Multicanonical(lattice.Metropolis(model))
        return jaxmc.sample(kernel, chains=32, steps=steps, thin=size**2 // 8, seed=Xoshiro(size))

    return jaxmc.Scan(map(simulate, sizes))


def run(report: Report) -> None:
    def verdict(label: str, kind: str, *allowed: str) -> None:
        report.check(label, kind, kind in allowed)

    three, ten = potts(3, [8, 16, 32], 1.5, 1, 3000), potts(10, [8, 12, 16], 1.2, 1, 3000)
    verdict("three Potts states", three.kind, "continuous")
    report.compare("    T_c", three.critical_temperature, potts_temperature(3), within=0.003)
    verdict("ten Potts states", ten.kind, "first order")
    report.compare("    T_c", ten.critical_temperature, potts_temperature(10), within=0.003)
    if ten.latent_heat:
        report.compare("    latent heat", ten.latent_heat, LATENT_HEAT, within=0.06)
    for sizes in report.size([[6, 8, 12]], [[3, 4, 6], [4, 8, 12], [8, 12, 16]]):
        kinds = [potts(5, sizes, 1.2, seed, 4000).kind for seed in range(report.size(2, 5))]
        text = ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))
        report.check(
            f"five Potts states, L = {sizes}", text, {*kinds} <= {"unknown", "first order"}
        )

    def sweeps(size: int, betas: np.ndarray, D: float) -> mcmc.Kernel:
        update = lattice.Metropolis(blume_capel((size, size), betas, D))
        return jaxmc.Tempering(update)

    options = {"chains": 32, "steps": 2000, "thin": 8, "seed": Xoshiro(1)}
    sizes, grid = report.size([8, 12, 16], [8, 12, 16, 24]), np.linspace(0.4, 1.6, 13)
    values = {"D": report.size([1, CRYSTAL_FIELD, 2.2], [1, 1.8, 1.95, CRYSTAL_FIELD, 2.1])}
    diagram = jaxmc.scan(sweeps, sizes, temperature=grid, over=values, **options)
    for one in diagram.boundary:
        D = one.parameters["D"]
        right = "continuous" if D < 1.96582 else "first order" if D < 2 else "none"
        verdict(f"Blume-Capel, D = {D}", one.kind, right, *["unknown"] * (abs(D - 1.96582) < 0.02))
        if D == 1:
            report.compare("    T_c", one.temperature, 1.398, within=0.01, uncertainty=0.001)
        if D == CRYSTAL_FIELD:  # the boundary falls by 8 in T for one in D
            report.compare("    T_c", one.temperature, 0.5, within=0.01, uncertainty=8 * ITS_ERROR)
    report.figure = jaxmc.plot.scan(diagram)

    def magnet(dimensions: int, name: str, values: list[float]) -> jaxmc.Scan:
        def kernel(size: int, betas: np.ndarray, **own: float) -> mcmc.Kernel:
            return jaxmc.Tempering(
                lattice.HeatBath(models.Ising((size,) * dimensions, beta=betas, **own))
            )

        sizes, grid = [16, 32, 64] if dimensions == 1 else [8, 16, 32], np.linspace(0.5, 3.5, 11)
        return jaxmc.scan(kernel, sizes, temperature=grid, over={name: values}, **options)

    for label, scan in (
        ("Ising chain", magnet(1, "coupling", [0.5, 1])),
        ("2D Ising", magnet(2, "field", [0.2, 0.02])),
    ):
        clear, vague = scan.boundary
        verdict(f"{label}, {clear.parameters}", clear.kind, "none")
        verdict(f"{label}, {vague.parameters}", vague.kind, "none", "unknown")
