"""What `AutoHMC` costs on normal targets, and whether its `ok` is true where the geometry is hard.

Under 1% of the results that are called `ok` may lie more than 4 errors from the exact value, and
97% of those of the easy targets must be `ok`.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmc
from experiments.report import LARGEST_PULL, Report
from jaxmc.mcmc import HMC, AutoHMC

SCALES = np.geomspace(0.01, 1, 100).astype("f4")
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def normal(x: Any) -> Array:
    return -jnp.sum(x**2) / 2


class Problem(NamedTuple):
    kernel: AutoHMC
    start: Any
    observe: Callable[[Any], Array]
    exact: Any


def schools(*, is_centred: bool) -> Problem:
    def log_density(p: Any) -> Array:
        prior = normal(p["mu"] / 5) - jnp.log1p((p["tau"] / 5) ** 2)
        if not is_centred:
            return prior + normal(p["x"]) + normal((EFFECTS - p["mu"] - p["tau"] * p["x"]) / ERRORS)
        prior += normal((p["x"] - p["mu"]) / p["tau"]) - 8 * jnp.log(p["tau"])
        return prior + normal((EFFECTS - p["x"]) / ERRORS)

    mu, tau = np.meshgrid(np.linspace(-25, 35, 300), np.geomspace(1e-6, 300, 1000))
    variances = tau[..., None] ** 2 + ERRORS**2
    logs = -((EFFECTS - mu[..., None]) ** 2 / variances + np.log(variances)).sum(-1) / 2
    weights = np.exp(logs - mu**2 / 50) * tau / (1 + tau**2 / 25)
    return Problem(
        AutoHMC(log_density, constraints={"tau": "positive"}),
        {"mu": 0, "tau": 1, "x": np.zeros(8)},
        lambda p: jnp.stack([p["mu"], p["tau"], jnp.log(p["tau"])]),
        [np.average(x, weights=weights) for x in (mu, tau, np.log(tau))],
    )


def funnel(depth: float) -> Problem:
    kernel = AutoHMC(
        lambda x: normal(x[0] / depth) + normal(x[1:] / jnp.exp(x[0] / 2)) - 4.5 * x[0]
    )
    return Problem(kernel, np.zeros(10), lambda x: x[0] ** jnp.array([1, 2]), [0, depth**2])


def banana() -> Problem:
    kernel = AutoHMC(lambda x: normal(x[0] / 10) + normal(x[1] - 0.03 * (x[0] ** 2 - 100)))
    return Problem(kernel, np.zeros(2), lambda x: jnp.append(x, x[0] ** 2), [0, 0, 100])


def gammas() -> Problem:
    scales = np.geomspace(1e-4, 1e4, 9).astype("f4")
    kernel = AutoHMC(lambda x: jnp.sum(2 * jnp.log(x) - x / scales), constraints="positive")
    return Problem(kernel, np.ones(9), lambda x: x / scales, 3)


def heavy_tails() -> Problem:
    scales = np.geomspace(1e-4, 1e4, 9).astype("f4")
    kernel = AutoHMC(lambda x: -6 * jnp.log1p((x / scales) ** 2 / 11).sum())
    return Problem(kernel, np.ones(9), lambda x: x / scales, 0)


def costs(report: Report) -> None:
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(100, 100)))[0].astype("f4")
    size = {"chains": 64, "steps": 1000, "seed": 1}

    def cost(run: jaxmc.Run) -> str:
        x = run.trace["position"]
        times = (
            jaxmc.stats.estimate(y).inefficiency.max() * run.kernel.leapfrogs for y in (x, x**2)
        )
        return "{:6.1f} gradients for x, {:6.1f} for its square".format(*times)

    hmc = HMC(lambda x: normal(x / SCALES), np.full(100, 0.005))
    for name, objective in (("default", None), ("Decorrelation", jaxmc.tuning.Decorrelation())):
        tuned = jaxmc.tune(hmc, init=np.zeros(100), objective=objective, seed=1)
        run = jaxmc.sample(tuned.kernel, init_each=tuned.positions[:64], **size)
        report.note(f"100 scales: HMC, tuned by {name}", cost(run))
    for name, axes in (("100 scales", np.eye(100, dtype="f4")), ("the same, turned", turn)):
        kernel = AutoHMC(lambda x, axes=axes: normal(x @ axes / SCALES))
        report.note(f"{name}: AutoHMC", cost(jaxmc.sample(kernel, init=np.zeros(100), **size)))


def outcomes(problem: Problem, chains: int, seeds: int) -> Iterator[np.ndarray]:
    options = {"init": problem.start, "observe": problem.observe, "chains": chains}
    for seed in range(1, seeds + 1):
        run = jaxmc.sample(problem.kernel, steps=1000 if chains == 4 else 500, seed=seed, **options)
        found = jax.device_get(run.estimate("value"))
        yield np.stack(
            [found.reliable, abs(found.value - problem.exact) > LARGEST_PULL * found.error]
        )


def run(report: Report) -> None:
    costs(report)
    easy = {"gammas": gammas(), "Student's t": heavy_tails(), "schools": schools(is_centred=False)}
    hard = {"banana": banana(), "centred schools": schools(is_centred=True)}
    hard |= {f"funnel {depth}": funnel(depth) for depth in (1, 3, 6)}
    counts = {}
    for name, problem in (easy | hard).items():
        for chains in (4, 256):
            is_ok, is_off = np.hstack(list(outcomes(problem, chains, report.size(2, 10))))
            counts[name, chains] = found = (
                len(is_ok),
                is_off.sum(),
                is_ok.sum(),
                (is_ok & is_off).sum(),
            )
            report.note(
                f"{name}, {chains} chains", "{:4} results {:4} off {:4} ok {:4} both".format(*found)
            )
        jax.clear_caches()
    results, _, ok, wrong = np.transpose(list(counts.values()))
    are_easy = [name in easy for name, _ in counts]
    report.between("% of ok results that are off", 100 * wrong.sum() / ok.sum(), 0, 1)
    report.between(
        "% of easy results that are ok", 100 * ok[are_easy].sum() / results[are_easy].sum(), 97, 100
    )

    axes, left = report.panels(1), 0
    report.figure.set_size_inches(7, 4.5)
    shares = {"ok": ok - wrong, "flagged": results - ok, "ok, but off": wrong}
    for (label, share), colour in zip(shares.items(), ("C0", "0.8", "C3"), strict=True):
        names = [f"{name}, {chains} chains" for name, chains in counts]
        axes.barh(names, 100 * share / results, left=left, color=colour, label=label)
        left += 100 * share / results
    axes.set(xlabel="% of results", ylim=(len(counts) - 0.4, -0.6))
    report.figure.legend(loc="outside lower center", ncols=3)
