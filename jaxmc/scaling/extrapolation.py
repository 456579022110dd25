"""From a quantity at several sizes to its limit, with a systematic error beside the statistical.

The fit is a constant plus one correction to scaling, whose exponent `omega` is not known.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxmc.scaling.curves import from_versions
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, has_status, replace
from jaxmc.stats.status import Status

OMEGAS = (1.0, 0.7, 2.0)
"""The one that is used, and the ends of the range allowed for. Most models have 0.8 to 2."""

_LEAST_P_VALUE, _CLEAR_STEP = 0.01, 3


class Limit(NamedTuple):
    estimate: Estimate
    """Its error holds both parts."""
    systematic: float
    first: int
    """The first of the points that the fit has used."""


def extrapolate(
    points: np.ndarray,
    corrections: Callable[[float], np.ndarray] | None,
    omegas: Sequence[float] = OMEGAS,
    allowance: float = 0,
) -> Limit:
    """`points` is `(two or more, versions)`, and so shows how they are correlated.

    `corrections` gives theirs for an omega, up to a common factor; None fits a constant.
    `allowance` is a further systematic error.
    """

    def fit(first: int, omega: float) -> tuple[np.ndarray, float]:
        shape = (
            [] if corrections is None or len(points) - first < 2 else [corrections(omega)[first:]]
        )
        return _fitted(points[first:], np.column_stack([np.ones(len(points) - first), *shape]))

    def is_poor(first: int) -> bool:
        return max(fit(first, omega)[1] for omega in omegas) < _LEAST_P_VALUE

    if not np.isfinite(points[:, :-1]).all():
        return Limit(from_versions(np.nan * points[-1]), np.nan, 0)
    first = next((k for k in range(len(points) - 2) if not is_poor(k)), len(points) - 2)
    versions = fit(first, omegas[0])[0]
    by_omega = max(abs(fit(first, omega)[0][0] - versions[0]) for omega in omegas)
    shift = from_versions(fit(first + 1, omegas[0])[0] - versions)
    # Between two fits, noise alone makes a shift. With one point left, the shift is the correction.
    noise = shift.error * (len(points) - first > 2)
    by_size = np.sqrt(np.maximum(shift.value**2 - noise**2, 0))
    systematic, found = (
        float(np.hypot(max(by_omega, by_size), allowance)),
        from_versions(versions),
    )
    found = replace(found, error=np.hypot(found.error, systematic))
    is_fine = abs(versions[-1] - versions[0]) <= found.error
    found = flag(found, is_fine & has_status(found, Status.COARSE), Status.OK)
    drifts = is_poor(first) or (first > 0 and _speeds_up(points, corrections))
    return Limit(flag(found, drifts, Status.SIZES_DRIFT), systematic, first)


def _fitted(points: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, float]:
    """The versions of the constant by generalised least squares, and the p-value of the fit."""
    blocks, spare = points.shape[1] - 2, len(points) - design.shape[1]
    covariance = np.atleast_2d(np.cov(points[:, 1:-1], bias=True)) * (blocks - 1)
    inverse = np.linalg.pinv(covariance, hermitian=True)
    design = design / np.abs(design).max(0)
    weights = (
        np.linalg.pinv(design.T @ inverse @ design) @ design.T @ inverse
        if spare
        else np.linalg.inv(design)
    )
    misses = points[:, 0] - design @ weights @ points[:, 0]
    versions = weights[0] @ points
    if not spare or blocks <= spare + 2:
        return versions, 1.0
    # The covariance is itself measured: Hotelling's law for the misses, and a wider error.
    ratio = misses @ inverse @ misses * (blocks - spare) / (spare * (blocks - 1))
    versions[1:-1] += (versions[1:-1] - versions[0]) * spare / (blocks - 1 - spare)
    return versions, float(fdtrc(spare, blocks - spare, ratio))


def _speeds_up(points: np.ndarray, corrections: Callable[[float], np.ndarray] | None) -> bool:
    """Whether the last step is clearly longer than the slowest correction would make it."""
    before, last = np.diff(points[-3:], axis=0)
    gaps = np.ones(2) if corrections is None else np.diff(corrections(min(OMEGAS))[-3:])
    excess = from_versions(
        np.sign(last[0]) * last - np.sign(before[0]) * before * abs(gaps[1] / gaps[0])
    )
    return bool(excess.value > _CLEAR_STEP * excess.error)
