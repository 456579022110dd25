"""The unit normal by Metropolis: step size, rules, and every kind of error bar."""

import numpy as np
from scipy.special import erf

import jaxmc
from experiments.report import Report
from jaxmc import stats


def exact_acceptance(w: float) -> float:
    return 1 - erf(w / 8**0.5) + 4 * (1 - np.exp(-(w**2) / 8)) / (w * (2 * np.pi) ** 0.5)


def exact_rho(w: float) -> float:
    tail = 16 * ((w**2 / 8 + 1) * np.exp(-(w**2) / 8) - 1) / (3 * w * (2 * np.pi) ** 0.5)
    return 1 - w**2 / 6 * (1 - erf(w / 8**0.5)) + tail


def exact_tau(width: float, rule: str) -> float:
    """From the same walk on a fine grid, solved as a finite chain."""
    reach = max(8, round(width / 0.025))
    x = np.arange(-5.5, 5.5, width / (reach + 0.5))
    apart = np.abs(np.subtract.outer(range(len(x)), range(len(x))))
    proposal = (apart <= reach) / (2 * reach + 1)
    proposal += np.diag(np.maximum(1 - proposal.sum(1), 0))
    acceptance = {"metropolis": lambda r: np.minimum(r, 1), "glauber": lambda r: r / (1 + r)}[rule]
    return jaxmc.markov.metropolis(np.exp(-(x**2) / 2), proposal, acceptance).tau_int(x)


def log_density(x: float) -> float:
    return -(x**2) / 2


def run(report: Report) -> None:
    times, blocks, resampled = report.panels(3)
    widths, steps = [0.1, 0.5, 1.5, 2.9408, 3.7003, 8.0], report.size(20_000, 100_000)
    traces = {}
    for colour, rule in enumerate(("metropolis", "glauber")):
        exact = [exact_tau(width, rule) for width in widths]
        for seed, (width, expected) in enumerate(zip(widths, exact, strict=True)):
            walk = jaxmc.mcmc.RandomWalk(log_density, width, "uniform", rule=rule)
            result = jaxmc.sample(walk, init=0.0, chains=64, steps=steps, seed=seed + 10 * colour)
            x = traces[rule, width] = result.trace["position"]
            tau = stats.tau_int(x)
            report.compare(
                f"{rule}, half-width {width}: tau",
                tau,
                expected,
                within=(0.15 if expected > 100 else 0.05) * expected,
                bias=0.005 * expected,
            )
            times.errorbar(width, tau.value, tau.error, fmt="o", color=f"C{colour}")
            if rule == "metropolis":
                moved = stats.estimate(x[:, 1:] != x[:, :-1])
                report.compare("    acceptance", moved, exact_acceptance(width), within=0.001)
                jumps = (x[:, 1:] - x[:, :-1]) ** 2
                rho = stats.propagate(lambda jump, x2: 1 - jump / (2 * x2), jumps, x[:, 1:] ** 2)
                report.compare("    rho(1)", rho, exact_rho(width), within=0.0015)
        times.loglog(widths, exact, color=f"C{colour}", label=rule)
    times.set(xlabel="half-width", ylabel="tau_int")
    times.legend()

    x = traces["metropolis", 0.1]
    true, blocking = stats.estimate(x).error, stats.blocking(x)
    report.between(
        "half-width 0.1: true over naive error", true / stats.standard_error(x).error, 30, 40
    )
    report.between("    blocking over true error", blocking.estimate.error / true, 0.75, 1.25)
    blocks.semilogx(blocking.levels.window, blocking.levels.error, "o-")
    blocks.axhline(true, color="grey")
    blocks.set(xlabel="block length", ylabel="error of the mean")

    x = traces["metropolis", 1.5][:, :2048]
    sizes = [1, 4, 16, 64, 256]
    ratio = stats.propagate(lambda x2, x4: x4 / (3 * x2**2), x**2, x**4)
    report.compare("half-width 1.5: <x⁴> / 3<x²>²", ratio, 1, within=0.015)
    methods = {
        "jackknife": stats.jackknife_of_means(lambda a, b: b / (3 * a**2), x**2, x**4, block=sizes),
        "bootstrap": stats.bootstrap(
            lambda x: (x**4).mean() / (3 * (x**2).mean() ** 2),
            x,
            block=sizes,
            seed=1,
            resamples=400,
        ),
    }
    for name, found in methods.items():
        report.between(f"    {name} over propagated error", found.error[-1] / ratio.error, 0.8, 1.2)
        resampled.semilogx(sizes, found.error, "o-", label=name)
    resampled.axhline(ratio.error, color="grey", label="propagate")
    resampled.set(xlabel="block length", ylabel="error of the kurtosis ratio")
    resampled.legend()
