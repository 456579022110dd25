"""The errors of extrapolated critical points and exponents, over many seeds of five models."""

from collections.abc import Iterator, Sequence

import numpy as np

import jaxmc
from experiments.problems.critical import KNOWN, Known
from experiments.report import Report

_POOLED = 4


def pulls_of(scan: jaxmc.Scan, known: Known) -> Iterator[float]:
    """NaN for what is not ok."""
    found = {"temperature": scan.critical_temperature, **scan.exponents}
    for name, published in known.published.items():
        yield (
            (found[name].value - published) / found[name].error if found[name].reliable else np.nan
        )


def scans_of(known: Known, seeds: int) -> dict[str, Sequence[jaxmc.Scan]]:
    """Corrections to scaling count for more with fewer sizes, and with smaller errors."""
    runs = [[known.simulate(size, 1 + seed) for size in known.sizes] for seed in range(seeds)]
    scans, step = [jaxmc.Scan(own) for own in runs], len(known.sizes) // 2
    three = slice(None, None, step) if len(known.sizes) % 2 else slice(3)
    groups = range(0, seeds - _POOLED + 1, _POOLED)
    return {
        "all sizes": scans,
        "three sizes": [jaxmc.Scan(own[three]) for own in runs],
        f"{_POOLED} seeds merged": [jaxmc.merge(scans[k : k + _POOLED]) for k in groups],
    }


def run(report: Report) -> None:
    axes, every = report.panels(1), []
    for name, known in KNOWN.items():
        seeds = report.size(1, 12 if name == "2D XY" else 16)
        for variant, scans in scans_of(known, seeds).items():
            pulls = np.array([pull for scan in scans for pull in pulls_of(scan, known)])
            if not len(pulls):
                continue
            every += list(own := pulls[np.isfinite(pulls)])
            text = f"{len(own)} of {len(pulls)} ok, {np.sum(abs(own) > 3)} beyond 3 errors"
            text += f", rms pull {np.sqrt(np.mean(own**2)):.2f}" if len(own) else ""
            is_usual = variant != "all sizes" or seeds < 2 or len(own) > 0.75 * len(pulls)
            report.check(f"{name}, {variant}", text, is_usual)
    beyond = np.mean(np.abs(every) > 3)
    report.check(f"of all {len(every)} that are ok", f"{beyond:.2%} beyond 3 errors", beyond < 0.02)
    axes.hist(every, np.linspace(-4, 4, 33), density=True)
    x = np.linspace(-4, 4, 200)
    axes.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="grey")
    axes.set(xlabel="distance from the published value, in errors", ylabel="density")
