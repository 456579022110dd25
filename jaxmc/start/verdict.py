"""Whether a run's records are free of its start."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxmc.engine.job import Monitored
from jaxmc.engine.records import Arrays
from jaxmc.mcmc.parameters import along_betas, in_every_column
from jaxmc.stats import Estimate
from jaxmc.stats.means.verdict import rounded_up
from jaxmc.stats.result import flag, has_status
from jaxmc.stats.status import Status

_FEW_COLUMNS = 16
SLOW_OFFSET = 2  # deviations: the rest of a start's distance is taken to be in fast modes
_SPARE_TIMES = 6  # beyond the least, so that the advice passes every test of the start
_MORE_SPECIFIC = (Status.NOT_FINITE, Status.CONSTANT, Status.STUCK, Status.TRAPPED)


@dataclasses.dataclass(frozen=True)
class StartVerdict:
    warmup: int
    recorded: int
    thin: int
    monitored: Monitored

    def discarding(self, records: int) -> "StartVerdict":
        warmup = self.warmup + records * self.thin
        return dataclasses.replace(self, warmup=warmup, recorded=self.recorded - records)

    def in_columns(self, trace: Arrays, split: Callable[[Arrays], Arrays]) -> "StartVerdict":
        """For the columns that `split` makes of each observable, each as one of its own."""
        needed = {name: in_every_column(self._forgotten(name), x) for name, x in trace.items()}
        first = {name: x[:, None] for name, x in self.monitored.first.items()}
        monitored = dataclasses.replace(
            self.monitored,
            vital=[],
            forgotten={name: x[0] for name, x in split(needed).items()},
            first={name: x[:, 0] for name, x in split(first).items()},
        )
        return dataclasses.replace(self, monitored=monitored)

    def flag_unforgotten(self, estimate: Estimate, name: str) -> Estimate:
        """Where the start outlasts the run. If it ends sooner, the records show it as a drift."""
        needed = along_betas(self._forgotten(name), estimate.shape)
        outlasts = needed > self.warmup + self.recorded * self.thin
        outlasts = outlasts & ~has_status(jax.device_get(estimate), *_MORE_SPECIFIC)
        estimate = flag(estimate, outlasts & np.isinf(needed), Status.UNFORGOTTEN)
        return _flag_short(estimate, outlasts & np.isfinite(needed), needed)

    def flag_remembered(
        self, estimate: Estimate, name: str, sampled: Callable[[str], Estimate]
    ) -> Estimate:
        """Where the measured correlation times leave the start a bias above the error.

        A slow mode may show in one observable, and be too weak to see in another that it biases.
        `sampled` gives a recorded observable's estimate.
        """
        if self.recorded < 4:
            return estimate
        vital, forgotten = self.monitored.vital, self.monitored.forgotten
        for other, first in self.monitored.first.items():
            if other == name:
                needed = self._warmup_needed(sampled(other), first)
            elif other in vital and first[0].size <= _FEW_COLUMNS * len(forgotten[other]):
                each = self._warmup_needed(sampled(other), first)
                needed = along_betas(each.reshape(len(forgotten[other]), -1).max(1), estimate.shape)
            else:
                continue
            estimate = _flag_short(
                estimate, jax.device_get(estimate).reliable & (needed > 0), needed
            )
        return estimate

    def _forgotten(self, name: str) -> np.ndarray:
        """At each beta, the steps after which the start no longer bears on this observable."""
        forgotten, vital = self.monitored.forgotten, self.monitored.vital
        return np.max(
            [forgotten[k] for k in forgotten if k == name or k in vital] or [np.zeros(1)], 0
        )

    def _warmup_needed(self, found: Estimate, first: np.ndarray) -> np.ndarray:
        """For each column, or 0 if the warm-up did suffice. An offset decays as exp(-t / tau)."""
        found, records = jax.device_get(found), self.recorded
        first = first.astype(np.result_type(first, float))
        with np.errstate(all="ignore"):
            # Chains that are only a few tau long show an effective time, of at most half of them.
            tau = found.tau_int / np.maximum(1 - 2 * found.tau_int / records, 0.01)
            left_without_warmup = tau / records * -np.expm1(-records / tau)
            left = left_without_warmup * np.exp(-self.warmup / (tau * self.thin))
            # The mean has so far moved by only that part of the offset which is not left.
            moved = abs(first.mean(0) - found.value)
            moved *= moved > 3 * np.hypot(first.std(0) / len(first) ** 0.5, found.error)
            offset = np.minimum(moved / (1 - left), SLOW_OFFSET * found.error * np.sqrt(found.ess))
            enough = tau * self.thin * np.log(offset * left_without_warmup / found.error)
        return np.where(enough > self.warmup, enough + _SPARE_TIMES * tau * self.thin, 0)


def _flag_short(estimate: Estimate, where: np.ndarray, needed: np.ndarray) -> Estimate:
    steps = rounded_up(np.where(where, needed, 1))
    return flag(estimate, where, Status.SHORT_WARMUP, steps_needed=steps)
