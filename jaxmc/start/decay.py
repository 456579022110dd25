"""Tests, on the host, of whether chains have forgotten their start.

Each takes samples as `(chains, steps, betas, columns)` and answers for each beta. `level` is the
chance of a false alarm in one column. A column that holds NaN raises no alarm.
"""

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit

_LAST_DIGITS = 1e-6
_LASTING_MEMORY = 0.55  # between the last two quarters of a warm-up of 4 correlation times


def are_astray(chains: np.ndarray, scouts: np.ndarray, level: float) -> np.ndarray:
    """For each scout, whether it stays far from every chain, through both halves of the steps."""
    means = chains.mean(1)
    centre = means.mean(0)
    reach = np.maximum(_reach(chains, level / len(scouts)), np.ptp(means, axis=0))
    early, late = (half.mean(1) - centre for half in _halves(scouts))
    distance = np.maximum(np.minimum(early, late), -np.maximum(early, late))
    return (distance > reach + _LAST_DIGITS * abs(centre)).any(-1)


def have_just_arrived(chains: np.ndarray, scouts: np.ndarray) -> np.ndarray:
    """For each scout, whether it began these steps far from all samples, and ended among them."""
    low, high = chains.min((0, 1)), chains.max((0, 1))
    is_far = (abs(scouts[:, [0, -1]] - (low + high) / 2) > high - low).any(-1)
    return is_far[:, 0] & ~is_far[:, 1]


def means_differ(
    chains: np.ndarray, scouts: np.ndarray, counted: np.ndarray, level: float
) -> np.ndarray:
    """Student's test of the chains against the scouts that are `counted` at each beta."""
    own, theirs, counted = chains.mean(1), scouts.mean(1), counted[..., None]
    number = counted.sum(0)
    centre = np.where(counted, theirs, 0).sum(0) / number
    squares = len(own) * own.var(0) + np.where(counted, (theirs - centre) ** 2, 0).sum(0)
    dof = len(own) + number - 2
    error = np.sqrt(squares / dof * (1 / len(own) + 1 / number))
    allowed = -stdtrit(dof, level / 2) * error + _LAST_DIGITS * abs(centre)
    return (abs(centre - own.mean(0)) > allowed).any(-1)


def twins_differ(chains: np.ndarray, scouts: np.ndarray, level: float) -> np.ndarray:
    """Whether chains differ more from scouts on the same disorder than from their own past."""
    chains, pairs = chains[: len(scouts)], len(scouts)
    between = ((chains.mean(1) - scouts.mean(1)) ** 2).mean(0)
    early, late = (half.mean(1) for half in _halves(np.concatenate([chains, scouts])))
    within = (late - early).var(0, ddof=1) / 2  # what all share is ageing, and no excuse
    rounding = (_LAST_DIGITS * abs(chains).mean((0, 1))) ** 2
    return (between > fdtri(pairs, 2 * pairs - 1, 1 - level) * within + rounding).any(-1)


def twins_lean(chains: np.ndarray, scouts: np.ndarray, level: float) -> np.ndarray:
    """Whether chains lie to one side of the scouts on the same disorder."""
    if len(scouts) < 2:
        return np.zeros(chains.shape[2], bool)
    gaps = chains[: len(scouts)].mean(1) - scouts.mean(1)
    return np.asarray(_is_nonzero(gaps, level, _LAST_DIGITS * abs(chains).mean((0, 1))).any(-1))


def still_drift(chains: np.ndarray, level: float) -> np.ndarray:
    """Whether the ensemble's mean or spread changes from one half of the steps to the next."""
    if len(chains) < 2:
        return np.zeros(chains.shape[2], bool)
    centre = chains.mean((0, 1))
    early, late = _halves(chains - centre)
    moves = _is_nonzero(late.mean(1) - early.mean(1), level, _LAST_DIGITS * abs(centre))
    spreads = _is_nonzero((late**2).mean(1) - (early**2).mean(1), level, 0)
    return (moves | spreads).any(-1)


def still_remember(chains: np.ndarray, first: np.ndarray, level: float) -> np.ndarray:
    """Whether chains keep their places for long, in a column whose `first` values were biased.

    Without a bias, as in the sign of a magnetization that each chain chose, memory does no harm.
    """
    if len(chains) < 2:
        return np.zeros(chains.shape[2], bool)
    early, late = (half.mean(1) for half in _halves(chains))
    ratio = (late + early).var(0) / (late - early).var(0)
    lasting = (1 + _LASTING_MEMORY) / (1 - _LASTING_MEMORY)
    remembers = ratio > max(lasting, fdtri(len(chains) - 1, len(chains) - 1, 1 - level))
    return (remembers & _is_nonzero(chains.mean(1) - first, level, 0)).any(-1)


def _reach(chains: np.ndarray, level: float) -> np.ndarray:
    """How far from the chains' means another may lie. For few, the scatter of steps bounds it."""
    bound = -1.5 * ndtri(level / 2) * chains.std((0, 1))
    if (count := len(chains)) < 2:
        return bound
    scatter = chains.mean(1).std(0, ddof=1) * np.sqrt(1 + 1 / count)
    return np.minimum(-stdtrit(count - 1, level / 2) * scatter, bound)


def _is_nonzero(changes: np.ndarray, level: float, rounding: np.ndarray | float) -> np.ndarray:
    error = changes.std(0, ddof=1) / len(changes) ** 0.5
    return abs(changes.mean(0)) > -stdtrit(len(changes) - 1, level / 2) * error + rounding


def _halves(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = max(samples.shape[1] // 2, 1)
    return samples[:, :half], samples[:, -half:]
