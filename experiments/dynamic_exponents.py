"""Critical slowing down, and the updates that beat it. Times are in sweeps or steps."""

import jax
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, mcmc, models, stats

BETA_C = np.log(1 + np.sqrt(2)) / 2


def zero_mode(phi: jax.Array) -> dict[str, jax.Array]:
    return {"zero mode": phi.mean()}


def longest_wave(phi: jax.Array) -> dict[str, jax.Array]:
    return {"longest wave": phi.mean(1) @ np.cos(2 * np.pi * np.arange(len(phi)) / len(phi))}


def hybrid(model: models.Gaussian) -> mcmc.Kernel:
    mirrors = mcmc.Repeat(lattice.Overrelaxation(model, 2), round(0.4 / float(model.mass)))
    return mcmc.Cycle([lattice.HeatBath(model), mirrors])


def run(report: Report) -> None:
    free, waves, ising, multi = report.panels(4)
    steps = report.size(12_000, 30_000)

    def tau(kernel: mcmc.Kernel, name: str, seed: int, chains: int = 128) -> jaxmc.Estimate:
        observe = {"zero mode": zero_mode, "longest wave": longest_wave}.get(name)
        result = jaxmc.sample(kernel, chains=chains, steps=steps, observe=observe, seed=seed)
        return stats.tau_int(result.trace[name])

    def exponent(axes: object, label: str, lengths: list, taus: list, costs: object = 1) -> float:
        y = stats.Estimate(
            *(np.array([getattr(t, k) for t in taus], float) * costs for k in ("value", "error"))
        )
        axes.errorbar(lengths, y.value, y.error, fmt="o-", label=label)
        return float(stats.power_law(lengths, y).parameters.value[0])

    # The zero mode relaxes alike on any lattice, so a small one shows the exponent in 1 / mass.
    masses = np.array([0.2, 0.1, 0.05])
    cases = {
        "heat bath": (lattice.HeatBath, 2, 1),
        "best overrelaxation": (lattice.Overrelaxation, 1, 1),
        "random order, omega 1.5": (lambda m: lattice.Overrelaxation(m, 1.5, order="random"), 2, 1),
        "hybrid": (hybrid, 1, 1 + np.round(0.4 / masses)),
    }
    for label, (update, z, costs) in cases.items():
        taus = [
            tau(update(models.Gaussian((2, 2), mass=m)), "zero mode", i)
            for i, m in enumerate(masses)
        ]
        report.between(
            f"Gaussian, {label}: z",
            exponent(free, label, 1 / masses, taus, costs),
            z - 0.2,
            z + 0.2,
        )

    # Moves of the whole field, on lattices that grow with the correlation length.
    # HMC's steps are short enough to be accepted at every size. A W-cycle's time grows as log L.
    sizes, steps = [16, 32, 64], report.size(5000, 10_000)
    cases = {
        "HMC": (lambda m: lattice.HMC(m, 0.06, 25), 1.8, 2.2),
        "Fourier HMC": (lambda m: lattice.HMC(m, 0.1, 16, fourier_mass=m.mass), -0.2, 0.2),
        "multigrid": (lattice.Multigrid, 0, 0.6),
    }
    for label, (update, low, high) in cases.items():
        fields = (models.Gaussian((n, n), mass=2 / n) for n in sizes)
        taus = [tau(update(field), "longest wave", 1, chains=16) for field in fields]
        report.note(f"Gaussian, {label}: tau", ", ".join(map(str, taus)))
        report.between(f"Gaussian, {label}: z", exponent(waves, label, sizes, taus), low, high)

    updates = [
        (lattice.Metropolis, [16, 32, 64], report.size(8000, 20_000), 1.9, 2.3),
        (lattice.SwendsenWang, [8, 16, 32], report.size(300, 800), 0.15, 0.5),
    ]
    for update, sizes, length, low, high in updates:
        steps = length
        taus = [
            tau(update(models.Ising((n, n), beta=BETA_C)), "abs_magnetization", n) for n in sizes
        ]
        report.between(
            f"Ising, {update.__name__}: z", exponent(ising, update.__name__, sizes, taus), low, high
        )

    steps, model = report.size(4000, 30_000), models.Gaussian((4, 4), mass=0.5)
    hits = report.size([1, 4, 16], [1, 2, 4, 16])  # only the last is checked
    taus = [tau(lattice.Metropolis(model, mcmc.Walk(1.1), hits=n), "zero mode", n) for n in hits]
    limit = tau(lattice.HeatBath(model), "zero mode", 0)
    report.compare(
        "16 hits against the heat bath: tau",
        taus[-1],
        limit.value,
        within=0.03 * limit.value,
        uncertainty=limit.error,
    )
    exponent(multi, "multi-hit", hits, taus)
    multi.axhline(limit.value, color="grey", label="heat bath")
    for axes, label in [(free, "1 / mass"), (waves, "L = 2 / mass"), (ising, "L"), (multi, "hits")]:
        axes.set(xlabel=label, ylabel="tau_int", xscale="log", yscale="log")
        axes.legend(fontsize="small")
