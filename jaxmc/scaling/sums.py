"""A run's records, added up by block and by cell, which is all that its curves need.

Blocks are the independent parts that the jackknife leaves out in turn. A cell is a simulated beta,
or a bin of the energy.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmc.engine.records import times, widened
from jaxmc.mcmc.kernel import OfAllSamples
from jaxmc.mcmc.parameters import betas_of
from jaxmc.results.ensemble import records_of
from jaxmc.results.run import Run

_FEWEST_BLOCKS, _MOST_BLOCKS = 32, 64
_PIECE_NUMBERS = 2**22

Trace = Mapping[str, np.ndarray]


class Sums(NamedTuple):
    """Each array begins with the axes `(blocks, cells)`."""

    weights: np.ndarray
    series: dict[str, list[np.ndarray]]
    """For each observable, what it is a function of."""


def block_count(runs: Sequence[Run]) -> int:
    """Whole chains if there are enough of them, since those are surely independent."""
    chains = min(len(run.trace["energy"]) for run in runs)
    return min(int(np.clip(chains, _FEWEST_BLOCKS, _MOST_BLOCKS)), *map(_most_blocks, runs))


def _most_blocks(run: Run) -> int:
    samples = records_of(run).samples
    return int(np.prod(run.trace["energy"].shape[:2]) if samples is None else samples.max() + 1)


def block_length(run: Run, blocks: int) -> float:
    """In records; infinite if no chain is cut, or its records are independent anyway."""
    chains, steps = run.trace["energy"].shape[:2]
    records = records_of(run)
    if chains >= blocks or records.are_independent or records.samples is not None:
        return np.inf
    return chains * steps * run.bin_size / blocks


def pieces(run: Run, blocks: int) -> Iterator[tuple[slice, np.ndarray, Trace]]:
    """Some chains at a time: which, the block of each record, and the records in 64 bits."""
    chains, steps = run.trace["energy"].shape[:2]
    trace = {name: np.asarray(values) for name, values in run.trace.items()}
    count = max(1, _PIECE_NUMBERS * chains // sum(values.size for values in trace.values()))
    for first in range(0, chains, count):
        rows = slice(first, min(first + count, chains))
        own = np.arange(chains)[rows, None]
        if chains >= blocks:
            labels = np.repeat(own % blocks, steps, 1)
        else:
            labels = (own * steps + np.arange(steps)) * blocks // (chains * steps)
        yield rows, labels, {k: widened(x[rows]) for k, x in trace.items()}


def _series_in(run: Run, name: str, trace: Any) -> Sequence[np.ndarray]:
    if name in trace:
        return [trace[name]]
    return [np.asarray(one, float) for one in run.kernel.derived()[name].series(trace)]


def added_up(places: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sum of the `values` at each flat place in `shape`. Their further axes are kept."""
    columns = values.reshape(places.size, -1).T
    sums = [np.bincount(places.ravel(), column, int(np.prod(shape))) for column in columns]
    return np.stack(sums, -1).reshape(*shape, *values.shape[places.ndim :])


def sums_of(
    run: Run,
    names: Sequence[str],
    shape: tuple[int, int],
    cells_of: Callable[[Trace], np.ndarray],
    labels: np.ndarray | None = None,
    *,
    with_weights: bool = False,
    factors: np.ndarray | None = None,
) -> Sums:
    """`shape` counts blocks and cells. `labels` is a block for each chain, if not the usual one.

    Single records are counted, each with any of the `factors`, to be reweighted by cell. Means come
    with their weights, and so do single records `with_weights`.
    """
    records, total = records_of(run), None
    is_counted = records.are_single and not (with_weights and records.weights is not None)
    of_means = {} if is_counted else {name: records.weighted_series(name) for name in names}
    own = factors if is_counted else records.weights
    for rows, blocks, trace in pieces(run, shape[0]):
        cells = cells_of(trace)
        blocks = blocks if labels is None else labels[rows, None]
        places = blocks.reshape(blocks.shape + (1,) * (cells.ndim - 2)) * shape[1] + cells
        weights, found = np.ones(places.shape) if own is None else own[rows], {}
        for name in names:
            series = [x[rows] for x in of_means[name]] if of_means else _series_in(run, name, trace)
            series = series if factors is None else [times(weights, x) for x in series]
            found[name] = [added_up(places, x, shape) for x in series]
        part = Sums(added_up(places, weights, shape), found)
        total = part if total is None else jax.tree.map(np.add, total, part)
    assert total is not None
    return total


def at_its_betas(run: Run, names: Sequence[str], blocks: int) -> tuple[Sums, set[str]]:
    """Also the names whose function has been applied already, to each sample of disorder."""
    count, samples = len(betas_of(run.kernel)), records_of(run).samples

    def cells_of(trace: Trace) -> np.ndarray:
        return np.broadcast_to(np.arange(count), (*trace["energy"].shape[:2], count))

    if samples is None:
        return sums_of(run, names, (blocks, count), cells_of, with_weights=True), set()
    chains = np.bincount(samples).astype(float)
    each, derived = (
        sums_of(run, names, (len(chains), count), cells_of, samples),
        run.kernel.derived(),
    )
    applied = {x for x in names if x in derived and not isinstance(derived[x], OfAllSamples)}

    def pooled(of_samples: Any) -> np.ndarray:
        places = np.arange(len(chains)) % blocks
        return added_up(places, (np.asarray(of_samples).T * chains).T, (blocks,))

    series = {}
    for name, totals in each.series.items():
        means = [(total.T / each.weights.T).T for total in totals]
        means = [jax.vmap(derived[name].function)(*means)] if name in applied else means
        series[name] = list(map(pooled, means))
    return Sums(pooled(np.ones_like(each.weights)), series), applied
