"""The mean of a periodic variable, such as a dihedral angle."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxmc.stats.result import Estimate, flag, inherit, replace
from jaxmc.stats.series import Series
from jaxmc.stats.status import Status

_CLEAR_OF_ZERO = 4
# The mean direction does not show chains that sit opposite each other, but the cosines do.
_NOT_ABOUT_CHAINS = tuple(set(Status) - {Status.DISAGREE, Status.STUCK})


def circular_mean(
    chains: Sequence[np.ndarray], period: tuple[float, float], mean: Callable[[Series], Estimate]
) -> Estimate:
    """The direction of the `mean` point on the circle, between the ends of the `period`."""
    low, radius = period[0], (period[1] - period[0]) / math.tau
    angles = [(chain - low) / radius for chain in chains]

    def projected(function: np.ufunc, direction: float) -> Estimate:
        with np.errstate(invalid="ignore"):
            return mean([function(angle - direction) for angle in angles])

    direction = math.atan2(projected(np.sin, 0).value, projected(np.cos, 0).value) % math.tau
    across, along = projected(np.sin, direction), projected(np.cos, direction)
    with np.errstate(all="ignore"):
        error = radius * across.error / abs(along.value)
    result = replace(across, value=low + radius * direction, error=error)
    is_vague = along.value < _CLEAR_OF_ZERO * np.hypot(along.error, across.error)
    result = flag(result, across.reliable & is_vague, Status.NO_DIRECTION)
    return inherit(result, along, ignore=_NOT_ABOUT_CHAINS)
