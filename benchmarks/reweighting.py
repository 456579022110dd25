"""Multiple histograms beside pymbar's MBAR: free energies and a mean at every run, with errors."""

import logging

import jax
import numpy as np

import jaxmc
from benchmarks.timing import Contender, race


def _race(count: int, longest: int) -> None:
    import pymbar

    # Springs of several stiffnesses under several forces, with the weight exp(-a x² / 2 + b x).
    rng, rows = np.random.default_rng(1), np.linspace([1, 0], [3, count / 2], count)
    sizes = rng.integers(longest // 2, longest, count)
    xs = [rng.normal(b / a, a**-0.5, size) for (a, b), size in zip(rows, sizes, strict=True)]
    terms, found = [np.stack([x**2 / 2, -x], -1) for x in xs], {}

    def ours() -> float:
        reweighter = jaxmc.stats.Reweighter(terms, parameters=rows)
        logs, means = (
            reweighter.log_partition(parameters=rows),
            reweighter.mean(xs, parameters=rows),
        )
        found["ours"] = np.array([logs.value, means.value, logs.error, means.error])
        return logs.value[-1]

    def theirs() -> float:
        mbar = pymbar.MBAR(rows @ np.concatenate(terms).T, sizes)
        free = mbar.compute_free_energy_differences()
        means = mbar.compute_expectations(np.concatenate(xs))
        values = [-free["Delta_f"][0], means["mu"], free["dDelta_f"][0], means["sigma"]]
        found["theirs"] = np.array(values)
        return values[0][-1]

    calls = {"jaxmc.stats.Reweighter": ours, "pymbar.MBAR": theirs}
    contenders = {name: Contender(call, sizes.sum()) for name, call in calls.items()}
    race(f"{count} runs, {sizes.sum():,} samples", "samples/ms", contenders, per=1e-3, rounds=2)
    ratios = found["ours"][2:, 1:] / found["theirs"][2:, 1:]
    print(
        f"  values differ by at most {abs(found['ours'] - found['theirs'])[:2].max():.1e};", end=""
    )
    print(f" our errors are {ratios.min():.2f} to {ratios.max():.2f} of theirs")


def run() -> None:
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    was_wide = jax.config.read("jax_enable_x64")
    try:
        for count, longest in ((4, 5000), (12, 10_000), (8, 100_000), (32, 20_000)):
            _race(count, longest)
    finally:  # importing pymbar turns it on
        jax.config.update("jax_enable_x64", was_wide)
