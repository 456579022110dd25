"""Learning the weights, on the host, from the records of all chains."""

import numpy as np
import scipy

from jaxmc.markov import Chain
from jaxmc.methods.multicanonical.weights import KNOTS, Weights, from_knots

END_SHARE = 0.05
"""A chain has reached an end of the range when it is within this part of it."""

ROUNDING = 2e-6
_FEWEST_BINS = 16
_LINK = 0.5  # moves that are imagined between neighbouring bins, so that all are connected


def first_guess(betas: np.ndarray, energies: np.ndarray, span: np.ndarray) -> Weights:
    """From `(stages, samples)` of canonical runs: `ln W` falls by `beta` at each one's energy.

    Metastable stages help, since they show how that slope bends back between two phases.
    """
    lowest = np.quantile(energies[betas == betas.max()], 0.25, axis=1).min()
    highest = np.quantile(energies[betas == betas.min()], 0.75, axis=1).max()
    if not np.isfinite(highest - lowest):
        raise ValueError(f"the energy is not finite at every beta from {span[0]:g} to {span[1]:g}")
    highest = max(highest, lowest + 1 / span[1])
    means, knots = energies.mean(1), np.linspace(lowest, highest, KNOTS)
    slopes = np.interp(knots, np.sort(means), betas[means.argsort()])
    return from_knots(
        lowest, highest, -scipy.integrate.cumulative_trapezoid(slopes, knots, initial=0), span
    )


def unsteered(values: np.ndarray) -> Weights:
    """From `(stages, samples)` of a record: no weights yet, over the range that the stages span."""
    lowest, highest = (
        np.quantile(values, 0.25, axis=1).min(),
        np.quantile(values, 0.75, axis=1).max(),
    )
    if not 0 < highest - lowest < np.inf:
        raise ValueError("the record to walk along must be finite, and must change within the span")
    return from_knots(lowest, highest, np.zeros(KNOTS), (0, 0))


def improved(
    weights: Weights, energies: np.ndarray, log_weights: np.ndarray, span: np.ndarray
) -> tuple[Weights, float]:
    """From `(chains, steps)` of records; and the root mean square of the change that they saw.

    The histogram is the one that the pooled moves between its bins would lead to. Unlike the plain
    one, that is right long before the chains have spread over the range.
    """
    places = weights.energies()
    bins = _bins_of(energies, places[0], places[-1])
    taken, bins = np.unique(bins, return_inverse=True)
    bins, count = bins.reshape(energies.shape), len(taken)
    pairs = np.bincount((bins[:, :-1] * count + bins[:, 1:]).ravel(), minlength=count**2)
    moves = pairs.reshape(count, count) + _LINK * sum(np.eye(count, k=k) for k in (-1, 0, 1))
    shares = Chain(moves / moves.sum(1, keepdims=True)).stationary

    visits = np.bincount(bins.ravel())
    centres, sampled = (
        np.bincount(bins.ravel(), x.ravel()) / visits for x in (energies, log_weights)
    )
    inside = (taken >= 0) & (taken < KNOTS)
    if not inside.any():  # all chains have left by one end: tilt the weights against that
        tilt = np.linspace(0, -2.0 if taken[0] >= 0 else 2.0, KNOTS)
        return from_knots(places[0], places[-1], np.asarray(weights.knots) + tilt, span), np.inf
    density = shares / _widths(energies, bins, (places[-1] - places[0]) / _FEWEST_BINS)
    knots = np.asarray(weights.knots, float)
    change = (sampled - np.log(density) - np.interp(centres, places, knots))[inside]
    change -= np.average(change, weights=visits[inside])
    knots = knots + np.interp(places, centres[inside], change)
    size = np.sqrt(np.average(change**2, weights=visits[inside]))
    return from_knots(places[0], places[-1], knots, span), size


def _bins_of(energies: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """About half a step wide. Below the range is -1, and above it `KNOTS`."""
    step = np.diff(energies).std() or np.inf
    count = int(np.clip(2 * (highest - lowest) / step, _FEWEST_BINS, KNOTS))
    # A level of a discrete spectrum may lie on an end, and be rounded past it.
    places = (energies - lowest) / (highest - lowest)
    bins = np.clip(places * count, 0, count - 1).astype(int)
    return np.where(places < -1e-4, -1, np.where(places > 1 + 1e-4, KNOTS, bins))


def _widths(energies: np.ndarray, bins: np.ndarray, most: float) -> np.ndarray:
    """The room of each bin's distinct energies, so that it matters not how many levels it holds."""
    levels, first = np.unique(energies, return_index=True)
    if len(levels) == 1:
        return np.ones(1)
    gaps = np.pad(np.minimum(np.diff(levels), most), 1, "edge")
    return np.bincount(bins.ravel()[first], np.minimum(gaps[1:], gaps[:-1]))


def sharpened(energies: np.ndarray) -> np.ndarray:
    """Levels that only rounding tells apart become one, or `_widths` would give them no room."""
    levels, places = np.unique(energies, return_inverse=True)
    is_new = np.diff(levels, prepend=-np.inf) > ROUNDING * np.abs(levels).max()
    merged = levels[is_new][np.cumsum(is_new) - 1]
    is_discrete = np.abs(merged - levels).max() < 4 * ROUNDING * np.abs(levels).max()
    return merged[places].reshape(energies.shape) if is_discrete else energies


def crossings(weights: Weights, energies: np.ndarray) -> int:
    """How often chains went from one end of the range to the other."""
    places = (energies - float(weights.lowest)) / float(weights.highest - weights.lowest)
    chains, steps = np.nonzero((places <= END_SHARE) | (places >= 1 - END_SHARE))
    return int(((np.diff(places[chains, steps] > 0.5) != 0) & (np.diff(chains) == 0)).sum())
