"""The betas through which a population goes."""

from typing import Any, NamedTuple

import numpy as np
import scipy

MOST_STAGES = 4096
_FIRST_STAGES, _FEWEST_STAGES = 32, 16


class Schedule(NamedTuple):
    betas: Any
    """Of each stage. The last repeats to fill the array."""
    ends: Any
    """For each of the wanted betas, in rising order, the stages that it takes to get there."""
    rounds: Any = 0
    is_final: Any = False

    def taken(self) -> np.ndarray:
        return np.asarray(self.betas, float)[: int(self.ends[-1])]


def first_guess(first: float, wanted: np.ndarray) -> Schedule:
    """With the smallest steps at the start, where the energy scatters most."""
    turns = np.linspace(0, 1, 256)
    betas = first + (wanted.max() - first) * turns**2
    return _through(betas, _FIRST_STAGES * turns, wanted)


def adapted(
    first: float, earlier: Schedule, deviations: np.ndarray, wanted: np.ndarray, overlap: float
) -> Schedule:
    """From the deviation of the energy before each stage of an earlier anneal.

    A step of `Δβ` leaves the share `exp(-(Δβ deviation)²)` of the effective sample size.
    """
    betas = np.append(first, earlier.taken())
    deviations = np.nan_to_num(deviations[: len(betas) - 1], posinf=0)
    pace = np.append(deviations, deviations[-1]) / np.sqrt(-np.log(overlap))
    # Where the energy is frozen, the population still needs sweeps to find lower ones.
    pace += _FEWEST_STAGES / (np.ptp(betas) or 1)
    length = scipy.integrate.cumulative_trapezoid(pace, betas, initial=0)
    return _through(betas, length / max(length[-1] / (MOST_STAGES - len(wanted) - 1), 1), wanted)


def _through(betas: np.ndarray, length: np.ndarray, wanted: np.ndarray) -> Schedule:
    """Steps of at most 1 in `length`, that stop at each of `wanted`."""
    stages: list[float] = []
    ends, done = [], 0.0
    for beta in np.sort(wanted):
        goal = float(np.interp(beta, betas, length))
        on_the_way = np.linspace(done, goal, int(np.ceil(goal - done)) + 1)[1:-1]
        stages += [*np.interp(on_the_way, length, betas), beta]
        ends.append(len(stages))
        done = goal
    return Schedule(np.pad(stages, (0, MOST_STAGES - len(stages)), "edge"), np.array(ends))
