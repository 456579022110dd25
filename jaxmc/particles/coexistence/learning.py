"""Learning the weights, on the host, from the chances of all chains' insertions and deletions."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.particles.coexistence import phases

_FLAT_UNTIL = 2.0  # the fall in the log probability, beyond the liquid's peak
_CERTAIN_ENOUGH, _NEXT_TO_NONE = 50, 1e-3  # moves between two counts


class Lesson(NamedTuple):
    gains: np.ndarray
    ends: np.ndarray
    noise: float
    """Of the log weights, from one end of their flat range to the other."""


def improved(gains: np.ndarray, tallies: np.ndarray) -> Lesson:
    """At one beta.

    By detailed balance, the chances to go up from `n` and down from `n + 1` are as the
    probabilities of those counts. Unlike a histogram, that needs no trips between the phases.
    """
    tries, ups, downs = tallies
    if not (ups.any() and downs.any()):
        return Lesson(gains, np.array([0, 1]), np.inf)
    counts, smooth = np.arange(len(gains)), scipy.ndimage.gaussian_filter1d
    up, down = (
        np.interp(counts + k, np.flatnonzero(x), np.log(x[x > 0] / tries[x > 0]))
        for k, x in enumerate((ups, downs))
    )
    variances = 1 / (ups[:-1] + _NEXT_TO_NONE) + 1 / (downs[1:] + _NEXT_TO_NONE)
    weights, width = np.minimum(1 / variances, _CERTAIN_ENOUGH), 1 + len(gains) / 100
    slopes = smooth(weights * (up - down), width) / smooth(weights, width) - gains
    # Beyond the counts that were seen, particles are taken to get ever more in each other's way.
    top = min(np.flatnonzero(tries)[-1], len(gains) - 1)
    slopes[top:] = slopes[top] - 8 * np.arange(len(gains) - top) / len(gains)
    logs = np.append(0, np.cumsum(slopes))
    found = phases.balanced(logs)
    logs += found.shift * np.arange(len(logs))
    peak = np.where(np.arange(len(logs)) > found.split, logs, -np.inf).argmax()
    is_flat = ~np.maximum.accumulate((counts >= peak) & (logs[1:] < logs[peak] - _FLAT_UNTIL))
    return Lesson(
        found.shift - np.where(is_flat, np.diff(logs), 0),
        np.array([found.gas, found.liquid]),
        np.sqrt(variances[is_flat].sum()),
    )
