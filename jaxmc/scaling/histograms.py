"""Multiple histograms of a whole run, again and again with one block left out.

`stats.Reweighter` keeps each record's effect on each target, which a curve of hundreds of points
over millions of records has no room for. So records are pooled in bins of the energy, each of
which is a small fraction of the width of one beta's distribution.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.engine.records import widened
from jaxmc.lattice.updates.kernel import required_model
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


def reweighted(run: Run, names: Sequence[str], blocks: int, targets: np.ndarray) -> Reweighted:
    model, bias = required_model(run.kernel), records_of(run).log_bias
    betas, energies = np.asarray(model.beta, float), np.asarray(run.trace["energy"])
    bins, runs = max(_FEWEST_BINS, _BINS_A_BETA * len(betas)), len(betas)
    lowest, width = float(energies.min()), float(np.ptp(energies)) / (bins - 1) or 1

    def bin_of(trace: Trace) -> np.ndarray:
        return np.round((trace["energy"] - lowest) / width).astype(int)

    recorded = [*dict.fromkeys([*names, "energy"])]
    sums = sums_of(run, recorded, (blocks, bins), bin_of)
    is_used = sums.weights.any(0)
    repeats = leaving_out(sums.weights[:, is_used])

    levels = (sums.series["energy"][0].sum(0)[is_used] / repeats[0] - lowest) * model.lattice.size
    if bias is not None:
        biases = added_up(bin_of({"energy": widened(energies)}), bias, (bins,))
        logs = np.broadcast_to(-biases[is_used] / repeats[0], repeats.shape)
    else:
        counts = sum(
            added_up(places, np.ones(places.shape), (blocks, runs, bins))
            for _, labels, trace in pieces(run, blocks)
            for places in [(labels[..., None] * runs + np.arange(runs)) * bins + bin_of(trace)]
        )
        counts = leaving_out(counts[..., is_used])  # type: ignore[index]
        logs = np.array([mixture.solve(levels[None], betas[:, None], x).logs for x in counts])

    exponents = logs[0] - targets[:, None] * levels
    weights = np.exp(exponents - exponents.max(1, keepdims=True))
    with np.errstate(all="ignore"):  # runs that do not overlap have no free energies in common
        changes = np.exp(logs - logs[0])
        norms = (repeats * changes) @ weights.T

        def at_targets(totals: np.ndarray) -> np.ndarray:
            found = (leaving_out(totals[:, is_used]).T * changes.T).T
            return (np.moveaxis(np.tensordot(found, weights, (1, 1)), -1, 1).T / norms.T).T

        means = {name: list(map(at_targets, sums.series[name])) for name in names}
    return Reweighted(means, norms[0] ** 2 / (weights**2 @ repeats[0]))
