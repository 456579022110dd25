"""From the records of a multicanonical run to canonical results."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmc import stats
from jaxmc.mcmc import Derived
from jaxmc.mcmc.kernel import series_of
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import (
    TOTAL_ENERGY,
    Records,
    in_parts,
    ratio,
    weighted,
    with_doubts_of,
)
from jaxmc.stats.result import flag, has_status, replace
from jaxmc.stats.status import Status
from jaxmc.stats.weights.weighted import effective_counts, flag_uncovered

_FEWEST_ROUND_TRIPS = 20
_FEWEST_BLOCKS, _BLOCKS_IN_TAU = 256, 8


@dataclasses.dataclass
class Analysis:
    records: Records
    at: FreeEnergies
    first_beta: float

    def weights(self, betas: Any) -> tuple[np.ndarray, np.ndarray]:
        """As `(chains, steps, *betas.shape)`, scaled to at most 1; and the log of that scale."""
        energy, logs = self.records.wide(TOTAL_ENERGY), self.records.wide("log_weight")
        logs = -np.multiply.outer(energy, betas) - logs.reshape(logs.shape + (1,) * np.ndim(betas))
        largest = logs.max((0, 1))
        return np.exp(logs - largest), largest

    def mean(self, name: str) -> stats.Estimate:
        found = in_parts(lambda x: self._of_means(lambda mean: mean, [x]), self.records.wide(name))
        return with_doubts_of(found, self.records.plain(name))

    def derived(self, derived: Derived) -> stats.Estimate:
        trace = {name: self.records.wide(name) for name in self.records.trace}
        return self._of_means(derived.function, series_of(derived, trace))

    def free_energy(self, name: str) -> stats.Estimate:
        betas = self.at.betas
        reference = betas.min() if self.at.origin is None else self.first_beta
        (weights, logs), (first, first_log) = self.weights(betas), self.weights(reference)

        def value(weight: Any, energy: Any, first: Any) -> Any:
            log_ratios = jnp.log(weight / first) + (logs - first_log)
            return self.at.value(name, log_ratios, energy / weight)

        series = weights, self._weighted(weights, self.records.wide(TOTAL_ENERGY)), first
        return self._judged(self._in_blocks(value, list(map(self._blocked, series))), weights)

    def _of_means(self, function: Callable[..., Any], series: Sequence[Any]) -> stats.Estimate:
        weights = self.weights(self.at.betas)[0]
        blocks = [self._blocked(self._weighted(weights, np.asarray(one))) for one in series]

        def value(weight: Any, *totals: Any) -> Any:
            return function(*(ratio(total, weight) for total in totals))

        return self._judged(self._in_blocks(value, [self._blocked(weights), *blocks]), weights)

    def _weighted(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        return weighted(weights, values[:, :, None] if weights.ndim > 2 else values, weights.ndim)

    @functools.cached_property
    def _block(self) -> int:
        """Records that are all but equal, and are averaged so that analysis is quick."""
        tau = np.nan_to_num(float(self.records.plain(TOTAL_ENERGY).tau_int))
        steps = self.records.trace[TOTAL_ENERGY].shape[1]
        return max(1, min(int(tau / _BLOCKS_IN_TAU), steps // _FEWEST_BLOCKS))

    def _blocked(self, series: np.ndarray) -> np.ndarray:
        whole = series[:, series.shape[1] % self._block :]
        return whole.reshape(len(series), -1, self._block, *series.shape[2:]).mean(2)

    def _in_blocks(self, function: Callable[..., Any], series: list[np.ndarray]) -> stats.Estimate:
        found = jax.device_get(self.records.of_means(function, *series))
        times = ("tau_int", "window", "steps_needed")
        return replace(found, **{name: getattr(found, name) * self._block for name in times})

    def _judged(self, found: stats.Estimate, weights: np.ndarray) -> stats.Estimate:
        counts = effective_counts(weights.reshape(weights.shape[0] * weights.shape[1], -1).T)
        shape = weights.shape[2:] + (1,) * (len(found.shape) + 2 - weights.ndim)
        return self.doubted(flag_uncovered(found, *(one.reshape(shape) for one in counts)))

    def doubted(self, found: stats.Estimate) -> stats.Estimate:
        """The walk in energy is the slowest thing in the run, and every weight rests on it."""
        trips = np.asarray(self.records.trace["round_trips"])
        are_few = (trips[:, -1] - trips[:, 0]).sum() < _FEWEST_ROUND_TRIPS
        found = flag(found, are_few & ~has_status(found, Status.NOT_FINITE), Status.FEW_ROUND_TRIPS)
        return with_doubts_of(found, self.records.plain(TOTAL_ENERGY))
