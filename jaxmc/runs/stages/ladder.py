"""The betas for tempering, from pilot runs."""

import contextlib
from typing import Any

import numpy as np
from scipy.special import erfcinv

from jaxmc._checks import real_array
from jaxmc.engine.devices import Devices
from jaxmc.engine.job import Job
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasBetas, first_with
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.methods.tempering import Tempering, on_ladder
from jaxmc.results.export import beta_labels
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.options import Sampling, new_job
from jaxmc.runs.stages import self_tuning
from jaxmc.runs.stages.pilots import Pilots, with_kernel

_CHAINS, _FIRST_RUNGS, _MOST_CHOSEN = 16, 12, 256
_STEPS = (64, 128, 256, 512, 1024)
_COUNTED_AFTER = (1, 2)  # each new number of rungs has to be compiled
_USUAL_RATE, _LEAST_RATE, _RECORDS = 0.5, 1e-4, 32


def choose_ladder(
    kernel: Kernel,
    *,
    seed: Seed | Generator,
    init: PyTree = None,
    swap_rate: float = _USUAL_RATE,
    rungs: int | None = None,
    devices: Devices = None,
) -> Tempering:
    """Tempering between the two betas of `kernel`, with equal swap rates all along.

    `Tempering(kernel, rungs="auto")` has `sample` do the same, and keep the ladder in its run file.

    Args:
        kernel: An update with two betas, which are the ends of the ladder.
        seed: For five short pilot runs. A run with the same seed shares no numbers with them.
        init: Where they start, as for `sample`.
        swap_rate: The rate to aim at, which sets the number of betas: at most 256.
        rungs: Instead, that number: at most 10,000.
        devices: As for `sample`.

    Returns:
        A `Tempering` that also measures `log_partition`. Its `betas` rise.
    """
    if first_with(kernel, HasBetas):
        raise TypeError("give choose_ladder the update itself: it adds the Tempering")
    ends, rng = Tempering(kernel, rungs="auto" if rungs is None else rungs), as_generator(seed)
    rate = float(real_array("swap_rate", swap_rate, above=0, most=0.99, scalar=True))
    return on_ladder(ends, _betas(ends, rng, init, rate, Pilots.on(devices)))


def is_wanted(job: Job) -> bool:
    return isinstance(job.kernel, Tempering) and job.kernel.rungs is not None


def advanced(job: Job, pilots: Pilots) -> tuple[Job, list[float]]:
    assert isinstance(job.kernel, Tempering)
    betas = _betas(job.kernel, job.rng, job.starts.value, _USUAL_RATE, pilots).tolist()
    ladder = on_ladder(job.kernel, betas)
    job = with_kernel(job, ladder, job.choices.get("blend", {}).get("warmup"))
    notes = _noted(job.settings.notes, np.asarray(ladder.betas), describe(job.kernel).boltzmann)
    return job.with_settings(notes=notes), betas


def replayed(kernel: Kernel, betas: list[float]) -> Kernel:
    return on_ladder(kernel, betas) if isinstance(kernel, Tempering) and kernel.rungs else kernel


def _noted(notes: dict[str, Any], ladder: np.ndarray, boltzmann: float) -> dict[str, Any]:
    """Notes that have the ends as `betas` or `temperatures`, as the commands' do, get all rungs."""
    notes, inner = dict(notes), beta_labels(ladder[1:-1]).tolist()
    for name, power, unit in (("betas", 1, 1), ("temperatures", -1, boltzmann)):
        with contextlib.suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
            first, last = sorted(notes[name])[::power]
            if np.allclose([first**power, last**power], unit * ladder[[0, -1]]):
                notes[name] = [first, *(x if power > 0 else 1 / (unit * x) for x in inner), last]
    return notes


def _betas(
    ends: Tempering, rng: Generator, init: PyTree, swap_rate: float, pilots: Pilots
) -> np.ndarray:
    low, high = np.sort(ends.betas).astype(float)
    count = ends.rungs if isinstance(ends.rungs, int) else _FIRST_RUNGS
    rngs = rng.split(5)[4].split(len(_STEPS))
    betas = (np.geomspace if low else np.linspace)(low, high, count)
    for turn, steps in enumerate(_STEPS):
        sampling = Sampling(
            _CHAINS, _RECORDS, rngs[turn], warmup=steps, thin=steps // _RECORDS, init=init
        )
        pilot = self_tuning.completed(new_job(on_ladder(ends, betas), sampling), pilots)
        run = pilots.run("choosing the ladder", pilot)
        # For normal energies the rate is erfc(length), and lengths add up.
        rates = np.asarray(run.trace["swap_rate"], float).mean((0, 1))
        length = np.append(0, np.cumsum(erfcinv(np.clip(rates, _LEAST_RATE, 0.999))))
        if ends.rungs == "auto" and turn in _COUNTED_AFTER:
            count = int(np.clip(np.ceil(length[-1] / erfcinv(swap_rate)) + 1, 2, _MOST_CHOSEN))
        betas = _respaced(betas, length, count)
    return betas


def _respaced(betas: np.ndarray, length: np.ndarray, count: int) -> np.ndarray:
    even = np.linspace(0, length[-1], count)
    found = (
        np.exp(np.interp(even, length, np.log(betas)))
        if betas[0]
        else np.interp(even, length, betas)
    )
    return np.concatenate([betas[:1], found[1:-1], betas[-1:]])
