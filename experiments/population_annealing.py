"""Population annealing: Kaufman's partition function, and the entropy of a frustrated magnet."""

import numpy as np

import jaxmc
from experiments.problems.answers import ising_log_partition
from experiments.report import Report
from jaxmc import lattice, models, stats

WANNIER = 0.323066


def annealed(model: models.Ising, population: int, seed: int) -> jaxmc.Run:
    kernel = jaxmc.PopulationAnnealing(lattice.Metropolis(model), population)
    return jaxmc.sample(kernel, chains=32, steps=1, seed=jaxmc.rng.Xoshiro(seed))


def run(report: Report) -> None:
    free, frustrated = report.panels(2)
    extent, betas = report.size(16, 32), np.array([0.2, 0.35, 0.44, 0.5, 0.7, 1.0])
    found = annealed(models.Ising((extent,) * 2, beta=betas), report.size(256, 1024), 1)
    exact = np.array([ising_log_partition(extent, beta) for beta in betas])
    logs = found.estimate("log_partition")
    for beta, log, answer in zip(betas, logs, exact, strict=True):
        report.compare(
            f"Ising {extent}x{extent}, beta {beta}: ln Z per site", log, answer, within=0.0002
        )
    free.errorbar(betas, logs.value - exact, logs.error, fmt="o")
    free.axhline(0, color="grey")
    free.set(xlabel="beta", ylabel="ln Z per site, less Kaufman's")

    if report.full:
        small, pulls = models.Ising((8, 8), beta=0.44), []
        answers = {"log_partition": ising_log_partition(8, 0.44), "energy": small.exact()["energy"]}
        for seed in range(200):
            result = annealed(small, 64, seed)
            each = {name: result.estimate(name) for name in answers}
            pulls.append([(x.value - answers[name]) / x.error for name, x in each.items()])
        for name, spread in zip(answers, np.sqrt(np.square(pulls).mean(0)), strict=True):
            report.between(
                f"200 small anneals: scatter of {name} over its error", spread, 0.85, 1.2
            )

    # A torus whose extent is a multiple of 3 has a constant more entropy than its share.
    sizes = np.array(report.size([6, 12], [9, 12, 18, 24]))
    grids = (lattice.Lattice.triangular((n, n)) for n in sizes)
    runs = [
        annealed(models.Ising(grid, beta=5.0, coupling=-1), report.size(256, 1024), 2)
        for grid in grids
    ]
    each = [result.estimate("entropy") for result in runs]
    entropies = stats.Estimate(
        *(np.array([getattr(x, k) for x in each]) for k in ("value", "error"))
    )
    limit = stats.linear_fit(np.stack([sizes**0, sizes**-2.0], 1), entropies).parameters
    report.compare("triangular antiferromagnet: entropy", limit[0], WANNIER, within=0.0004)
    frustrated.errorbar(sizes**-2.0, entropies.value, entropies.error, fmt="o", label="measured")
    ends = np.array([0, sizes[0] ** -2.0])
    frustrated.plot(ends, limit.value[0] + limit.value[1] * ends, color="C0", linewidth=0.8)
    frustrated.plot(0, WANNIER, "k*", label="Wannier")
    frustrated.set(xlabel="1 / sites", ylabel="entropy per site")
    frustrated.legend(fontsize="small")
