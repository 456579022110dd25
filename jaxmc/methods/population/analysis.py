"""From independent populations to results, each population weighted by its partition function."""

from typing import Any

import numpy as np

from jaxmc import stats
from jaxmc.compat import POPULATION
from jaxmc.engine.records import Records, widened
from jaxmc.mcmc.parameters import along_betas
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import TOTAL_ENERGY, of_means, weighted_estimate
from jaxmc.stats.means.verdict import RELIABLE_DOF, flag_rounded
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_FEWEST_FAMILIES = 10
_FAR_BELOW, _MOST_BELOW = 3.5, 0.2  # deviations of the energy, and the share of scouts
_LARGEST_PULL = 4


def estimate(name: str, records: Records, at: FreeEnergies, warmup: int) -> stats.Estimate:
    if name == "families":
        return of_means(records, lambda mean: mean, [records.wide(name)])
    if name in records.trace:
        found = weighted_estimate(records, name)
    elif derived := records.kernel.derived().get(name):
        found = weighted_estimate(records, name)
        found = _flag_rounded(found, derived.function, records.kept_series(name))
    else:
        (energies,) = records.weighted_series(TOTAL_ENERGY)
        found = at.estimate(name, records, lambda logs: logs, energies)
    return _checked(found, records, at.betas, warmup)


def _flag_rounded(found: stats.Estimate, function: Any, series: list[Any]) -> stats.Estimate:
    """A variance is a difference of two means, which the device has rounded."""
    means = [widened(one).mean((0, 1)) for one in series]
    digit = np.finfo(series[0].dtype).eps
    with np.errstate(all="ignore"):
        shift = np.abs(function(means[0] * (1 + digit), *means[1:]) - function(*means))
    return flag_rounded(found, shift)


def _checked(
    found: stats.Estimate, records: Records, betas: np.ndarray, warmup: int
) -> stats.Estimate:
    wide, weights = records.wide, records.weights
    assert weights is not None
    are_few = wide("families").mean((0, 1)) < _FEWEST_FAMILIES
    count = weights.shape[0] * weights.shape[1]
    if records.samples is None and count > RELIABLE_DOF:
        effective = weights.sum((0, 1)) ** 2 / (weights**2).sum((0, 1))
        are_few |= effective < min(RELIABLE_DOF, 0.6 * count)
    energy = wide(TOTAL_ENERGY)
    floor = energy - _FAR_BELOW * wide(POPULATION.deviation) - 1e-5 * abs(energy)
    is_missed = (wide(POPULATION.scout) < floor).mean((0, 1)) > _MOST_BELOW
    for where, status in ((are_few, Status.FEW_FAMILIES), (is_missed, Status.MISSED_PHASE)):
        # What goes wrong at one beta stays in the population.
        and_colder = betas >= np.where(where, betas, np.inf).min()
        found = flag(found, along_betas(and_colder, found.shape), status)
    drift = wide(POPULATION.drift)
    drifts = abs(drift.mean()) > _LARGEST_PULL * drift.std() / np.sqrt(drift.size)
    return flag(found, drifts & (count > 4), Status.SHORT_WARMUP, steps_needed=4 * warmup)
