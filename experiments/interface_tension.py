"""The interface tension of the 10-state Potts model, from multicanonical histograms.

Between the two peaks lie states with two interfaces across the torus, so the dip is `exp(-2σ L)`.
"""

import jax.numpy as jnp
import numpy as np

import jaxmc
from experiments.report import Report
from jaxmc import lattice, models, stats

BETA = np.log(1 + np.sqrt(10))
TWICE_SIGMA = 0.094701
BINS = 48


def dip(run: jaxmc.Run, sites: int, axes: object) -> jaxmc.Estimate:
    """`ln(P_max / P_min)`, at the beta where the two peaks are equally high."""
    energies, found = jaxmc.density_of_states(run, beta=BETA, bins=BINS)
    is_ordered = energies / sites < -1.3

    def peaks(tilt: float) -> tuple[np.ndarray, int, int]:
        logs = found.value - tilt * energies
        return logs, *(np.where(side, logs, -np.inf).argmax() for side in (is_ordered, ~is_ordered))

    tilt = 0.0
    for _ in range(4):
        logs, left, right = peaks(tilt)
        tilt += (logs[right] - logs[left]) / (energies[right] - energies[left])
    logs, left, right = peaks(tilt)
    axes.plot(energies / sites, np.exp(logs - logs.max()), label=f"L = {sites**0.5:.0f}")

    # The three bins are correlated, so their error comes from the records.
    places = energies[[left, left + logs[left:right].argmin(), right]]
    energy, sampled = (np.asarray(run.trace[k], float) for k in ("total_energy", "log_weight"))
    inside = abs(energy[..., None] - places) < np.diff(energies).min() / 2
    weights = -(BETA + tilt) * energy - sampled
    heights = inside * np.exp(weights - weights.max())[..., None]
    share = (places[1] - places[0]) / (places[2] - places[0])
    return stats.propagate(lambda p: jnp.log(p) @ np.array([1 - share, -1, share]), heights)


def run(report: Report) -> None:
    histograms, line = report.panels(2)
    sweeps = report.size({12: 10_000, 16: 20_000}, {12: 10**5, 16: 10**5, 24: 10**5, 32: 2 * 10**5})
    sizes, dips = np.array(list(sweeps)), []
    for size, count in sweeps.items():
        update = lattice.SwendsenWang(models.Potts((size, size), beta=BETA, states=10))
        kernel, seed = jaxmc.Multicanonical(update), jaxmc.rng.Xoshiro(size)
        result = jaxmc.sample(kernel, chains=64, steps=count // 20, thin=20, seed=seed)
        dips.append(dip(result, size**2, histograms))
        report.note(f"L = {size}: energy", str(result.estimate("energy")))
    tensions = stats.Estimate(
        *(np.array([getattr(one, k) for one in dips]) / sizes for k in ("value", "error"))
    )
    for size, tension in zip(sizes, tensions, strict=True):
        report.note(f"L = {size}: twice the tension", str(tension))
    report.compare("L = 16: twice the tension", tensions[1], 0.11, within=0.004, bias=0.005)
    line.errorbar(1 / sizes, tensions.value, tensions.error, fmt="o", label="measured")
    if report.full:  # below L = 16 the lattice is hardly wider than an interface
        design = np.stack([np.ones(len(sizes)), 1 / sizes], 1)
        limit = stats.linear_fit(design[1:], tensions[1:]).parameters
        report.note("extrapolated in 1 / L", str(limit[0]))
        # The correlation length is 10.6, so at these sizes further terms are not yet small.
        report.between("over the exact value", limit.value[0] / TWICE_SIGMA, 0.9, 1.1)
        line.plot([0, 1 / 16], limit.value @ [[1, 1], [0, 1 / 16]], color="C0", linewidth=0.8)
    line.plot(0, TWICE_SIGMA, "k*", label="exact")
    line.set(xlabel="1 / L", ylabel="2σ")
    histograms.set(xlabel="energy", ylabel="P / P_max", yscale="log", ylim=(1e-2, 1.5))
    for axes in (histograms, line):
        axes.legend(fontsize="small")
