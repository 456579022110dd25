"""From the distribution of the number of particles to a gas and a liquid of equal weight."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

_TARGETS, _HALVINGS, _TURNS = 32, 24, 12
_STEEPEST = 40  # in the log of the activity
_WINDOW, _SHARPNESS = 0.03, 4  # the first of the count's deviation


class Phases(NamedTuple):
    shift: float
    """In the log of the activity."""
    gas: float
    liquid: float
    """The mean counts on either side of the valley."""
    log_partition: float
    """Of one phase, which is `beta P V`."""
    barrier: float
    """The log of the peaks over the valley; about 0 if there is one peak."""
    split: float
    """The count at which the gas ends."""


def balanced(logs: np.ndarray, near: float | None = None) -> Phases:
    """`logs[n]` is the log probability of `n` particles, or `-inf` if they were never seen.

    The search begins at the shift `near`, or else where the count scatters most.
    """
    counts, shift = np.arange(len(logs)), widest(logs) if near is None else near
    for _ in range(_TURNS):
        shares = softmax(logs + shift * counts)
        split, barrier = _valley(shares)
        of_gas = np.clip(split + 0.5 - counts, 0, 1)
        sides = of_gas * shares, (1 - of_gas) * shares
        with np.errstate(all="ignore"):
            gas, liquid = (side @ counts / side.sum() for side in sides)
            step = np.log(sides[0].sum() / sides[1].sum()) / (liquid - gas)
        if not abs(step) > 1e-9:
            break
        shift += np.clip(step, -0.1, 0.1)
    with np.errstate(invalid="ignore"):
        whole = logsumexp(logs + shift * counts) - logs[0] - np.log(2)
    return Phases(shift, gas, liquid, whole, barrier, split)


def kurtosis(logs: np.ndarray, shift: float) -> float:
    """Of the count: 1 for two sharp peaks of equal weight, and 3 for one normal peak."""
    shares = softmax(logs + shift * (counts := np.arange(len(logs))))
    squares = (counts - shares @ counts) ** 2
    return shares @ squares**2 / (shares @ squares) ** 2


def widest(logs: np.ndarray) -> float:
    """The shift at which the count scatters most."""
    counts = np.arange(len(logs))
    seen = counts[np.isfinite(logs)]
    targets = np.linspace(seen[0], seen[-1], _TARGETS + 2)[1:-1]
    shifts, step = np.zeros(_TARGETS), _STEEPEST / 2
    for _ in range(_HALVINGS):
        shares = softmax(logs + np.outer(shifts, counts), 1)
        shifts, step = shifts + np.where(shares @ counts < targets, step, -step), step / 2
    return shifts[(shares @ counts**2 - (shares @ counts) ** 2).argmax()]


def _valley(shares: np.ndarray) -> tuple[float, float]:
    """Between the highest points below and above the mean, after a little smoothing."""
    counts = np.arange(len(shares))
    mean = shares @ counts
    width = 1 + 2 * int(_WINDOW * np.sqrt(shares @ (counts - mean) ** 2))
    smooth = np.convolve(shares, np.ones(width), "same") / np.convolve(
        np.ones(len(shares)), np.ones(width), "same"
    )
    middle = int(np.clip(mean + 1, 1, len(shares) - 1))
    low, high = int(smooth[:middle].argmax()), middle + int(smooth[middle:].argmax())
    valley = low + int(smooth[low : high + 1].argmin())
    if valley in (low, high):
        return middle - 0.5, 0.0
    # The lowest point would jump with the noise, which a jackknife cannot follow.
    depths = softmax(-_SHARPNESS * np.log(smooth[low:high] + np.finfo(float).tiny))
    with np.errstate(divide="ignore"):
        return depths @ counts[low:high], np.log(smooth[[low, high]].mean() / smooth[valley])
