"""Whether 1024 chains of 20 steps in 32 groups are `ok` when they deserve it, and only then.

A random walk with small steps forgets its place in about 200 steps. It starts 10 deviations out.
"""

import jax
import numpy as np

import jaxmc
from experiments.report import LARGEST_PULL, Report

WALK = jaxmc.mcmc.RandomWalk(lambda x: -(x**2) / 2, 0.1)
WARMUPS = (50, 100, 200, 300, 400, 600, 800, 1600, 3200)


def outcomes(warmup: int | None, check_start: bool, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run is `ok`, and its pull."""
    options = {"init": 10.0, "warmup": warmup, "check_start": check_start}
    runs = (
        jaxmc.sample(WALK, chains=1024, steps=20, groups=32, seed=k, **options)
        for k in range(seeds)
    )
    found = [jax.device_get(run.estimate("position")) for run in runs]
    return np.array([x.reliable for x in found]), np.array([x.value / x.error for x in found])


def run(report: Report) -> None:
    axes, seeds = report.panels(1), report.size(30, 200)
    for label, check_start in (("with scouts", True), ("nested R-hat alone", False)):
        is_ok, pulls = np.swapaxes([outcomes(x, check_start, seeds) for x in WARMUPS], 0, 1)
        is_off = abs(pulls) > LARGEST_PULL
        for warmup, ok, off in zip(WARMUPS, is_ok, is_off, strict=True):
            counts = f"{off.sum():4} off {ok.sum():4.0f} ok {ok @ off:4.0f} both"
            report.note(f"{label}, warm-up {warmup}", f"{seeds} results {counts}")
        trusted = pulls[is_ok > 0]
        report.between(
            f"{label}: % of ok results that are off", 100 * np.mean(abs(trusted) > 4), 0, 1
        )
        report.between(
            f"{label}: their root mean square pull", np.mean(trusted**2) ** 0.5, 0.8, 1.25
        )
        axes.semilogx(WARMUPS, 100 * is_ok.mean(1), "o-", label=f"ok, {label}")
    axes.semilogx(WARMUPS, 100 * is_off.mean(1), "s--C3", label="over 4 errors off")
    is_ok, pulls = outcomes(None, True, seeds)
    report.between("default warm-up: % that are ok", 100 * is_ok.mean(), 95, 100)
    report.compare("their mean pull", jaxmc.Estimate(pulls.mean(), seeds**-0.5), 0, within=0.2)
    axes.set(xlabel="warm-up", ylabel="% of runs")
    axes.legend(fontsize="small")
