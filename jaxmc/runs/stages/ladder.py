"""`choose_ladder`: the betas for tempering, from pilot runs."""

import jax.numpy as jnp
import numpy as np
from scipy.special import erfcinv

from jaxmc._checks import real_array, whole_number
from jaxmc.engine.devices import Devices
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import HasBetas, first_with
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import betas_of, tempered_parts, with_betas
from jaxmc.methods.tempering import Tempering
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed
from jaxmc.runs.sampling import sample

MOST_RUNGS = 10_000
_CHAINS, _FIRST_RUNGS, _MOST_CHOSEN = 16, 12, 256
_STEPS = (64, 128, 256, 512, 1024)
_COUNTED_AFTER = (1, 2)  # each new number of rungs has to be compiled
_LEAST_RATE, _RECORDS = 1e-4, 32


def choose_ladder(
    kernel: Kernel,
    *,
    seed: Seed | Generator,
    init: PyTree = None,
    swap_rate: float = 0.5,
    rungs: int | None = None,
    devices: Devices = None,
) -> Tempering:
    """Tempering between the two betas of `kernel`, with equal swap rates all along.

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
    if not isinstance(kernel, Kernel) or not tempered_parts(kernel):
        raise TypeError("choose_ladder needs a kernel with a beta, such as Metropolis(model)")
    if first_with(kernel, HasBetas):
        raise TypeError("give choose_ladder the update itself: it adds the Tempering")
    ends = np.sort(np.ravel(betas_of(kernel))).astype(float)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"give the kernel two different betas, the ends of the ladder, not {ends}")
    wanted = erfcinv(float(real_array("swap_rate", swap_rate, above=0, most=0.99, scalar=True)))
    count = (
        _FIRST_RUNGS if rungs is None else whole_number("rungs", rungs, least=2, most=MOST_RUNGS)
    )
    rngs = as_generator(seed).split(5)[4].split(len(_STEPS))

    def ladder(betas: np.ndarray) -> Tempering:
        return Tempering(
            with_betas(kernel.rung(0), jnp.asarray(betas, float)), measure="log_partition"
        )

    betas = (np.geomspace if ends[0] else np.linspace)(ends[0], ends[1], count)
    for turn, steps in enumerate(_STEPS):
        run = sample(
            ladder(betas),
            chains=_CHAINS,
            steps=_RECORDS,
            thin=steps // _RECORDS,
            warmup=steps,
            check_start=False,
            seed=rngs[turn],
            init=init,
            devices=devices,
            progress=False,
        )
        # For normal energies the rate is erfc(length), and lengths add up.
        rates = np.asarray(run.trace["swap_rate"], float).mean((0, 1))
        length = np.append(0, np.cumsum(erfcinv(np.clip(rates, _LEAST_RATE, 0.999))))
        if rungs is None and turn in _COUNTED_AFTER:
            count = int(np.clip(np.ceil(length[-1] / wanted) + 1, 2, _MOST_CHOSEN))
        betas = _respaced(betas, length, count)
    return ladder(betas)


def _respaced(betas: np.ndarray, length: np.ndarray, count: int) -> np.ndarray:
    even = np.linspace(0, length[-1], count)
    found = (
        np.exp(np.interp(even, length, np.log(betas)))
        if betas[0]
        else np.interp(even, length, betas)
    )
    return np.concatenate([betas[:1], found[1:-1], betas[-1:]])
