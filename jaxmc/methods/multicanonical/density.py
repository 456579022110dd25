"""The density of states of a multicanonical run, and the histogram of its energy at any beta."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import stats
from jaxmc._checks import real_array, whole_number
from jaxmc.methods.multicanonical.adaptation import ROUNDING
from jaxmc.methods.multicanonical.kernel import Multicanonical
from jaxmc.methods.multicanonical.reweighting import checked, log_weights
from jaxmc.results.ensemble import plain_estimate, records_of
from jaxmc.results.estimators import TOTAL_ENERGY
from jaxmc.results.run import Run
from jaxmc.stats.result import flag, replace
from jaxmc.stats.status import Status

_BLOCKS = 64
_FEWEST_VISITS = 20  # blocks of steps in which a bin was seen


class Density(NamedTuple):
    energies: np.ndarray
    """The whole `H` at the middle of each bin that the run has visited."""
    log_density: stats.Estimate
    """The log of what lies in each bin, not divided by its width."""


def density_of_states(run: Run, *, beta: float | None = None, bins: int = 128) -> Density:
    """How many states have each energy, from a run of `Multicanonical`.

    The number is absolute if the span begins at 0 and `log_partition` is absolute. Otherwise it is
    divided by the partition function at the span's first beta.

    Args:
        run: The run, without `bins`.
        beta: Give instead the probability of each energy at this beta.
        bins: The most bins. On a discrete spectrum each holds as many levels: one, if they fit.

    Returns:
        The pair `energies, log_density`: the whole `H` of each bin, and an `Estimate` of the log of
        what lies in it.
    """
    if not isinstance(run, Run) or not isinstance(run.kernel, Multicanonical):
        raise TypeError("the density of states needs a run of jaxmc.Multicanonical")
    if run.parameters:
        raise ValueError("this run has walked along a parameter, and not along the energy")
    if run.steps < 2:
        raise ValueError("the run has too few records: resume it")
    kernel, records = run.kernel, records_of(run)
    if not records.are_single:
        raise ValueError("the density of states needs every record: use thin, and not bins")
    target = 0.0 if beta is None else float(real_array("beta", beta, least=0, scalar=True))
    energy = records.wide(TOTAL_ENERGY)
    middles, places = _binned(energy, whole_number("bins", bins, least=2))

    # Each bin has a scale of its own, since their weights differ by more than a float can hold.
    logs = log_weights(run.trace, target)
    scales = np.full(len(middles), -np.inf)
    np.maximum.at(scales, places.ravel(), logs.ravel())
    of_all = log_weights(run.trace, float(kernel.span[0])) if beta is None else logs
    in_bins = _block_sums(places, np.exp(logs - scales[places]), len(middles))
    in_all = _block_sums(np.zeros_like(places), np.exp(of_all - of_all.max()), 1)
    scales += (kernel.free_energies().origin or 0) * (beta is None) - of_all.max()

    def log_density(in_bins: Any, in_all: Any) -> Any:
        return jnp.log(in_bins / in_all) + scales

    found = jax.device_get(stats.propagate(log_density, in_bins, in_all))
    found = replace(
        found, tau_int=np.nan, window=np.nan, steps_needed=found.steps_needed * _length(places)
    )
    found = flag(found, (in_bins > 0).sum((0, 1)) < _FEWEST_VISITS, Status.NOT_COVERED)
    return Density(middles, checked(found, records, functools.partial(plain_estimate, run)))


def _binned(energy: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The middles of the bins that hold any energy, and the bin of each."""
    levels, noise = np.unique(energy), ROUNDING * np.abs(energy).max()
    levels = levels[np.diff(levels, prepend=-np.inf) > noise]
    extent = (levels[-1] - levels[0]) or 1.0
    steps = round(extent / np.diff(levels).min(initial=extent))
    spacing = extent / steps
    on_grid = (levels - levels[0]) / spacing
    if spacing > 20 * noise and np.allclose(on_grid, on_grid.round(), rtol=0, atol=0.05):
        width, start = spacing * -(-(steps + 1) // most), levels[0] - spacing / 2
    else:
        width, start = extent / most, levels[0]
    bins = np.clip((energy - start) // width, 0, most - 1).astype(int)
    is_taken = np.bincount(bins.ravel()) > 0
    return start + (np.flatnonzero(is_taken) + 0.5) * width, (np.cumsum(is_taken) - 1)[bins]


def _length(places: np.ndarray) -> int:
    """Of a block."""
    return -(-places.shape[1] // _BLOCKS)


def _block_sums(places: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """As `(chains, blocks, bins)`. Blocks differ in length by at most a step."""
    chains, steps = places.shape
    count = steps // _length(places)
    blocks = np.add.outer(np.arange(chains) * count, np.arange(steps) * count // steps)
    sums = np.bincount((blocks * bins + places).ravel(), weights.ravel(), chains * count * bins)
    return sums.reshape(chains, count, bins)
