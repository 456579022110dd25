"""What the pilot run of a `Probe` shows, on the host."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxmc.tuning.auto.probe import Tally

_ACCEPTANCE, _CAREFUL_ACCEPTANCE = 0.82, 0.92
_RARE_DIVERGENCES = 0.001
_OVERHEAD = 1  # what a step costs besides its leapfrogs, in those
_STRANDED, _WIDEST_LOG = 5, 10


class Readings(NamedTuple):
    """The records are `(chains, steps, ...)`, and the tally is summed over chains."""

    free: np.ndarray
    force: np.ndarray
    log_weight: np.ndarray
    brake: np.ndarray
    tally: Tally

    def best_stop(self, probe: Any) -> tuple[int, float]:
        """That with the fewest gradients for an independent sample, and its inefficiency."""
        stops, tally = np.arange(probe.stops), self.tally
        losses = [probe.objective.loss(tally.statistics[k] / tally.tried[k]) for k in stops]
        costs = np.exp(losses) * ((stops + 1) * probe.stride + _OVERHEAD)
        costs = np.where(tally.accepted[stops] > 0, costs, np.nan)
        if not np.isfinite(costs).any():
            return len(stops) // 2, 1.0
        best = int(np.nanargmin(costs))
        return best, math.exp(losses[best])

    def step_factor(self, probe: Any, stop: int, *, is_stiff: bool) -> float:
        """For a normal error in energy, the acceptance is `2 Φ(-c step²)`."""
        tally, wanted = self.tally, _CAREFUL_ACCEPTANCE if is_stiff else _ACCEPTANCE
        if (usual := float(np.median(self.brake))) < 0.5 or not tally.inside[stop]:
            return min(usual, 0.5)
        # A trajectory that meets a wall says nothing of the step, unless it does so at once.
        at_once = (tally.inside[0] / tally.tried[0]) ** (1 / probe.stride) + 0.3
        acceptance = np.clip(min(tally.accepted[stop] / tally.inside[stop], at_once), 0.01, 0.99)
        return float(np.clip(math.sqrt(ndtri(wanted / 2) / ndtri(acceptance / 2)), 0.4, 1.5))

    def divergent_share(self, stop: int) -> float:
        return self.tally.divergent[: stop + 2].max() / max(self.tally.tried[stop], 1)

    def safe_factor(self, stop: int) -> float:
        """That which leaves few enough divergences for the error that these chains will reach.

        It takes them to fall as the fourth power of the step.
        """
        allowed = _RARE_DIVERGENCES / math.sqrt(len(self.brake))
        return float(np.clip((allowed / self.divergent_share(stop)) ** 0.25, 0.5, 1))

    @property
    def level(self) -> float:
        return float(np.median(self.log_weight))

    @property
    def _scatter(self) -> float:
        """Between the quartiles of the log weight, or 1 if that is more."""
        return max(2 * float(np.median(abs(self.log_weight - self.level))), 1)

    def is_level(self, before: float, inefficiency: float) -> bool:
        """Whether the chains have stopped climbing, or spreading, since the level `before`."""
        noise = np.clip(4 * math.sqrt(inefficiency / self.log_weight.size), 0.2, 1)
        return bool(abs(self.level - before) <= noise * self._scatter)

    def successors(self, before: float) -> np.ndarray:
        """For each chain, the one from whose end it goes on: itself, unless it is stranded.

        A place that is both lower and stiffer than the bulk has next to no weight. So has one that
        is so much lower that no width could make up for it. A chain in any other mode stays there.
        """
        chains = np.arange(len(self.brake))
        if not self.is_level(before, math.inf):
            return chains
        deficit = self.level - _STRANDED * self._scatter - self.log_weight.max(1)
        is_stiff = (self.brake < 1).mean(1) > 0.5
        is_stranded = deficit > np.where(is_stiff, 0, _WIDEST_LOG * self.free.shape[-1])
        others = chains[~is_stranded]
        return np.where(is_stranded, others[chains % len(others)], chains)
