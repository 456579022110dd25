"""How often the true value lies within one and two error bars, beside the peers if installed.

Every series is stationary. The peers' coverage is over all their results, since they give no
verdict; ours is over those called reliable, and the share of those is printed. The last rows are
not of means, but of functions of means, fits and reweighting.
"""

import contextlib
import importlib.util
import io
import logging
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

from experiments.report import Report
from jaxmc import Estimate, stats

Random = np.random.Generator
Process = Callable[[Random, tuple[int, ...]], np.ndarray]


def autoregressive(phi: complex) -> Process:
    """`rho(t) = Re phi^t`, which oscillates for a complex `phi`."""

    def draw(random: Random, shape: tuple[int, ...]) -> np.ndarray:
        noise = random.normal(size=shape) + (1j * random.normal(size=shape) if phi.imag else 0)
        noise[..., 1:] *= np.sqrt(1 - abs(phi) ** 2)
        return lfilter([1], [1, -phi], noise).real

    return draw


def two_modes(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    """The slow mode has 2% of the variance, and 70% of the squared error."""
    return autoregressive(0.3)(random, shape) + 0.15 * autoregressive(0.99)(random, shape)


class Case(NamedTuple):
    process: Process
    shape: tuple[int, ...]
    analyse: Callable[[jax.Array], Estimate] = stats.estimate
    answer: float = 0


def kurtosis(x: jax.Array) -> Estimate:
    return stats.propagate(lambda second, fourth: fourth / second**2, x**2, x**4)


def decay_length(x: jax.Array) -> Estimate:
    """Of exp(-t / 2.5), with 2% of noise that is correlated as 0.97^dt; `x` has t first."""
    t = np.arange(len(x))
    root = np.linalg.cholesky(0.97 ** abs(t[:, None] - t))
    noise = jnp.einsum("ij,jcs->csi", root, x)
    correlator = np.exp(-t / 2.5) * (1 + 0.02 * noise)
    return stats.fit_correlator(correlator, first=0, last=len(x) - 1).parameters[0]


def reweighted(betas: list[float]) -> Callable[[jax.Array], Estimate]:
    """For a density of states exp(-E² / 2), whose mean energy is -beta; `x` has the betas first."""

    def analyse(x: jax.Array) -> Estimate:
        energy = jnp.moveaxis(x, 0, -1) - np.array(betas)
        return stats.Reweighter(energy, beta=betas).mean(energy, beta=0.7)

    return analyse


CASES = {
    "AR(1) -0.9": Case(autoregressive(-0.9), (4, 2000)),
    "AR(1) 0": Case(autoregressive(0.0), (4, 2000)),
    "AR(1) 0.5": Case(autoregressive(0.5), (4, 2000)),
    "AR(1) 0.9": Case(autoregressive(0.9), (4, 2000)),
    "AR(1) 0.99": Case(autoregressive(0.99), (4, 20_000)),
    "slow under fast": Case(two_modes, (4, 20_000)),
    "oscillating": Case(autoregressive(0.97 * np.exp(0.5j)), (4, 20_000)),
    "one long chain": Case(autoregressive(0.95), (1, 50_000)),
    "short chains, 3 tau": Case(autoregressive(0.9), (2000, 30)),
    "too short, 20 tau": Case(autoregressive(0.99), (1, 2000)),
    "propagate, kurtosis": Case(autoregressive(0.8), (4, 10_000), kurtosis, 3),
    "fit, 225 samples": Case(autoregressive(0.0), (25, 1, 225), decay_length, 2.5),
    "fit, AR(1) 0.8": Case(autoregressive(0.8), (8, 4, 2000), decay_length, 2.5),
    "reweighting, 1 beta": Case(autoregressive(0.8), (1, 4, 5000), reweighted([0.0]), -0.7),
    "reweighting, 2 betas": Case(autoregressive(0.8), (2, 4, 2000), reweighted([0.0, 2.0]), -0.7),
}


def _emcee(x: np.ndarray) -> float:
    import emcee

    logging.getLogger("emcee").setLevel(logging.ERROR)
    return np.sqrt(abs(emcee.autocorr.integrated_time(x.T, quiet=True)[0]) * x.var() / x.size)


def _pyerrors(x: np.ndarray) -> float:
    import pyerrors

    observable = pyerrors.Obs(list(x), [f"run|{chain}" for chain in range(len(x))])
    with contextlib.redirect_stdout(io.StringIO()):
        observable.gamma_method()
    return observable.dvalue


def _arviz(x: np.ndarray) -> float:
    import arviz

    return np.ravel(arviz.mcse(x, method="mean"))[0]


PEERS = {"emcee": _emcee, "pyerrors": _pyerrors, "arviz": _arviz}


# One series at a time, since the temporaries of a whole batch would not fit the cache.
each = jax.jit(jax.lax.map, static_argnums=0)


def run(report: Report) -> None:
    repetitions, batch = report.size(400, 4000), 100
    installed = {k: v for k, v in PEERS.items() if report.full and importlib.util.find_spec(k)}
    panels = report.panels(2)
    for row, (name, (process, shape, analyse, answer)) in enumerate(CASES.items()):
        peers = installed if analyse is stats.estimate else {}
        random = np.random.default_rng(row)
        pulls: dict[str, list[float]] = {key: [] for key in ("jaxmc", *peers)}
        for index in range(repetitions // batch):
            x = process(random, (batch, *shape))
            found = each(analyse, x)
            pulls["jaxmc"] += np.asarray((found.value - answer) / found.error)[
                np.asarray(found.reliable)
            ].tolist()
            # The peers are slow, above all on many chains, so they get the first part of the data.
            for peer, error in peers.items() if index < (10 if shape[0] < 100 else 2) else ():
                pulls[peer] += [one.mean() / error(one) for one in x]
        share = len(pulls["jaxmc"]) / repetitions
        if name.startswith("too short"):
            report.between(f"{name}: % called reliable", 100 * share, 0, 2)
            del pulls["jaxmc"]
        else:
            report.between(f"{name}: % called reliable", 100 * share, 90, 100)
        for colour, (tool, values) in enumerate(pulls.items(), len(peers) + 1 - len(pulls)):
            covered = [100 * np.mean(np.abs(values) < width) for width in (1, 2)]
            for axes, percent in zip(panels, covered, strict=True):
                axes.plot(
                    percent, row, "o+x^"[colour], color=f"C{colour}", label=None if row else tool
                )
            if tool != "jaxmc":
                report.note(f"    {tool}", f"{covered[0]:11.1f} {covered[1]:.1f}  of {len(values)}")
                continue
            widen = report.size(3, 1)  # the quick size has a tenth of the repetitions
            report.between("    % within one error", covered[0], 68 - 3 * widen, 68 + 3 * widen)
            report.between("    % within two errors", covered[1], 95 - 2 * widen, 95 + 2 * widen)
    for axes, (target, margin), words in zip(
        panels, [(68, 3), (95, 2)], ["one error", "two errors"], strict=True
    ):
        axes.axvspan(target - margin, target + margin, color="0.9")
        axes.set(xlabel=f"% within {words}", yticks=[], ylim=(-0.5, len(CASES) - 0.5))
    panels[0].set_yticks(range(len(CASES)), list(CASES))
    panels[0].legend(fontsize="small")
