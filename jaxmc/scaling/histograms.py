"""Multiple histograms of a whole run, again and again with one block left out.

`stats.Reweighter` keeps each record's effect on each target, which a curve of hundreds of points
over millions of records has no room for. So records are pooled in bins of the energy, each of
which is a small fraction of the width of one beta's distribution.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.engine.records import widened
from jaxmc.mcmc.description import describe
from jaxmc.results.ensemble import records_of
from jaxmc.results.run import Run
from jaxmc.scaling.sums import Trace, added_up, pieces, sums_of
from jaxmc.stats.weights import mixture

_BINS_A_BETA, _FEWEST_BINS = 256, 4096


class Reweighted(NamedTuple):
    means: dict[str, list[np.ndarray]]
    """Each is `(1 + blocks, targets, ...)`: of all records, and then without each block."""
    effective: np.ndarray
    """Kish's number of records at each target."""


def leaving_out(sums: np.ndarray) -> np.ndarray:
    """From those of the blocks: the total, and then the total without each block."""
    total = sums.sum(0, keepdims=True)
    return np.concatenate([total, total - sums])


class Pooled:
    """A rung's weight is `exp(-strength V energy)`. For a parameter, `energy` is its conjugate."""

    def __init__(self, run: Run, strengths: np.ndarray, blocks: int) -> None:
        self.run, self._blocks = run, blocks
        bias, energies = records_of(run).log_bias, np.asarray(run.trace["energy"])
        self._bins = bins = max(_FEWEST_BINS, _BINS_A_BETA * len(strengths))
        self._lowest, self._width = float(energies.min()), float(np.ptp(energies)) / (bins - 1) or 1
        self._own, usual = None, np.zeros(bins)
        if bias is not None:  # which need not be a function of the energy alone
            places = self._bin_of({"energy": widened(energies)})
            usual = np.full(bins, np.inf)
            np.minimum.at(usual, places, bias)
            self._own = np.exp(usual[places] - bias)
        sums = sums_of(run, ["energy"], (blocks, bins), self._bin_of, factors=self._own)
        self._is_used = is_used = sums.weights.any(0)
        self._repeats = repeats = leaving_out(sums.weights[:, is_used])
        self._squares = repeats[0]
        levels = sums.series["energy"][0].sum(0)[is_used] / repeats[0] - self._lowest
        self._levels = levels * describe(run.kernel).size
        if self._own is not None:
            self._squares = added_up(places, self._own**2, (bins,))[is_used]
            logs = np.broadcast_to(-usual[is_used], repeats.shape)
        else:
            each = leaving_out(self._counts(len(strengths))[..., is_used])
            logs = np.array(
                [mixture.solve(self._levels[None], strengths[:, None], x).logs for x in each]
            )
        with np.errstate(all="ignore"):  # runs that do not overlap have no free energies in common
            self._logs, self._changes = logs[0], np.exp(logs - logs[0])

    def _bin_of(self, trace: Trace) -> np.ndarray:
        return np.round((trace["energy"] - self._lowest) / self._width).astype(int)

    def _counts(self, rungs: int) -> np.ndarray:
        shape = self._blocks, rungs, self._bins
        return np.sum(
            [
                added_up(places, np.ones(places.shape), shape)
                for _, labels, trace in pieces(self.run, self._blocks)
                for places in [
                    (labels[..., None] * rungs + np.arange(rungs)) * self._bins
                    + self._bin_of(trace)
                ]
            ],
            0,
        )

    def _weights(self, targets: np.ndarray) -> np.ndarray:
        """`(targets, bins)`: of one record."""
        exponents = self._logs - targets[:, None] * self._levels
        return np.exp(exponents - exponents.max(1, keepdims=True))

    def reweighted(self, names: Sequence[str], targets: np.ndarray) -> Reweighted:
        sums = sums_of(self.run, names, (self._blocks, self._bins), self._bin_of, factors=self._own)
        weights, changes = self._weights(targets), self._changes
        with np.errstate(all="ignore"):
            norms = (self._repeats * changes) @ weights.T

            def at_targets(totals: np.ndarray) -> np.ndarray:
                found = (leaving_out(totals[:, self._is_used]).T * changes.T).T
                return (np.moveaxis(np.tensordot(found, weights, (1, 1)), -1, 1).T / norms.T).T

            means = {name: list(map(at_targets, sums.series[name])) for name in names}
        return Reweighted(means, norms[0] ** 2 / (weights**2 @ self._squares))

    def tally(
        self, cell_of: Callable[[Trace], np.ndarray], cells: int, series: np.ndarray | None = None
    ) -> "Tally":
        """The records, or a `series` of them, in cells of something else beside the bins."""
        index, count = np.cumsum(self._is_used) - 1, self._is_used.sum()
        sums = np.zeros((self._blocks, count, cells), np.float32)
        for rows, labels, trace in pieces(self.run, self._blocks):
            bins = index[self._bin_of(trace)]
            labels = labels.reshape(labels.shape + (1,) * (bins.ndim - 2))
            places = (labels * count + bins) * cells + cell_of(trace)
            values = np.ones(places.shape) if series is None else series[rows]
            sums += added_up(
                places, values if self._own is None else values * self._own[rows], sums.shape
            )
        return Tally(sums, self._weights, self._changes)


class Tally(NamedTuple):
    sums: np.ndarray
    """`(blocks, bins, cells)`."""
    weights: Callable[[np.ndarray], np.ndarray]
    changes: np.ndarray

    def of_all(self, targets: np.ndarray) -> np.ndarray:
        """`(targets, cells)`, each row with a scale of its own."""
        return self.weights(targets) @ self.sums.sum(0, float)

    def versions(self, target: float) -> np.ndarray:
        """`(1 + blocks, cells)`."""
        weights = self.changes * self.weights(np.array([target]))
        left_out = np.einsum("vb,vbc->vc", weights[1:], self.sums)
        return weights @ self.sums.sum(0, float) - np.pad(left_out, ((1, 0), (0, 0)))
