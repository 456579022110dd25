"""From independent populations to results, each population weighted by its partition function."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import stats
from jaxmc.mcmc import Derived
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.checks import along_betas
from jaxmc.results.estimators import (
    TOTAL_ENERGY,
    Records,
    in_parts,
    numbered_series,
    ratio,
    weighted,
    widened,
)
from jaxmc.stats.means.verdict import RELIABLE_DOF, flag_rounded
from jaxmc.stats.result import flag, has_status
from jaxmc.stats.status import Status

# Records that serve the analysis alone.
LOG_WEIGHT, DEVIATION, SCOUT, DRIFT = "#log_weight", "#deviation", "#scout", "#drift"

_FEWEST_FAMILIES = 10
_FAR_BELOW, _MOST_BELOW = 3.5, 0.2  # deviations of the energy, and the share of scouts
_LARGEST_PULL = 4


@dataclasses.dataclass
class Analysis:
    records: Records
    at: FreeEnergies
    warmup: int

    def estimate(self, name: str, derived: Derived | None) -> stats.Estimate:
        trace = self.records.trace
        if name == "families":
            return self._over_populations(lambda mean: mean, self.records.wide(name))
        if name in trace:
            found = in_parts(
                lambda x: self._of_means(lambda mean: mean, [x]), self.records.wide(name)
            )
        elif derived:
            terms = numbered_series(trace, name)
            found = self._of_means(derived.function, list(map(widened, terms)))
            found = self._flag_rounded(found, derived.function, terms)
        else:
            found = self._free_energy(name)
        return self._doubted(found)

    @functools.cached_property
    def _scales(self) -> np.ndarray:
        """For each population, the largest log weight among those of its Hamiltonian."""
        logs, labels = self.records.wide(LOG_WEIGHT), self.records.samples
        labels = np.zeros(len(logs), int) if labels is None else labels
        largest = np.full((labels.max() + 1, *logs.shape[2:]), -np.inf)
        np.maximum.at(largest, labels, logs.max(1))
        return np.broadcast_to(largest[labels][:, None], logs.shape)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        return np.exp(self.records.wide(LOG_WEIGHT) - self._scales)

    def _of_means(self, function: Callable[..., Any], series: list[np.ndarray]) -> stats.Estimate:
        def value(weight: Any, *totals: Any) -> Any:
            return function(*(ratio(total, weight) for total in totals))

        weights = self.weights
        return self._over_populations(
            value, weights, *(weighted(weights, x, weights.ndim) for x in series)
        )

    def _free_energy(self, name: str) -> stats.Estimate:
        def value(weight: Any, energy: Any, scale: Any) -> Any:
            return self.at.value(name, jnp.log(weight) + scale, energy / weight)

        energies = self.weights * self.records.wide(TOTAL_ENERGY)
        return self._over_populations(value, self.weights, energies, self._scales)

    def _over_populations(
        self, function: Callable[..., Any], *series: np.ndarray
    ) -> stats.Estimate:
        if self.records.samples is None:
            series = tuple(one.reshape(-1, 1, *one.shape[2:]) for one in series)
        found = jax.device_get(self.records.of_means(function, *series))
        return flag(found, has_status(found, Status.TOO_SHORT), Status.FEW_CHAINS)

    def _flag_rounded(
        self, found: stats.Estimate, function: Any, terms: list[Any]
    ) -> stats.Estimate:
        """A variance is a difference of two means, which the device has rounded."""
        means = [widened(term).mean((0, 1)) for term in terms]
        digit = np.finfo(terms[0].dtype).eps
        with np.errstate(all="ignore"):
            shift = np.abs(function(means[0] * (1 + digit), *means[1:]) - function(*means))
        return flag_rounded(found, shift)

    def _doubted(self, found: stats.Estimate) -> stats.Estimate:
        wide, weights = self.records.wide, self.weights
        are_few = wide("families").mean((0, 1)) < _FEWEST_FAMILIES
        count = weights.shape[0] * weights.shape[1]
        if self.records.samples is None and count > RELIABLE_DOF:
            effective = weights.sum((0, 1)) ** 2 / (weights**2).sum((0, 1))
            are_few |= effective < min(RELIABLE_DOF, 0.6 * count)
        energy = wide(TOTAL_ENERGY)
        floor = energy - _FAR_BELOW * wide(DEVIATION) - 1e-5 * abs(energy)
        is_missed = (wide(SCOUT) < floor).mean((0, 1)) > _MOST_BELOW
        for where, status in ((are_few, Status.FEW_FAMILIES), (is_missed, Status.MISSED_PHASE)):
            found = flag(found, along_betas(self._and_colder(where), found.shape), status)
        drift = wide(DRIFT)
        drifts = abs(drift.mean()) > _LARGEST_PULL * drift.std() / np.sqrt(drift.size)
        return flag(found, drifts & (count > 4), Status.SHORT_WARMUP, steps_needed=4 * self.warmup)

    def _and_colder(self, where: np.ndarray) -> np.ndarray:
        """What goes wrong at one beta stays in the population."""
        return self.at.betas >= np.where(where, self.at.betas, np.inf).min()
