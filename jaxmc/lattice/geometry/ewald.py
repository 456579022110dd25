"""The dipolar tensor `(1 - 3 r̂ r̂) / r³`, summed over the images of a periodic box.

Crystals follow Ewald, Ann. Phys. 369, 253 (1921), and films Parry, Surf. Sci. 49, 433 (1975). All
is in double precision, and good to about nine digits.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

_REACH = 4.8  # where both series end, in widths of the screening cloud
_WIRE_IMAGES = 40  # for each period in the largest distance
_ROOT_PI = np.sqrt(np.pi)


def dipolar_sums(
    separations: np.ndarray, periods: np.ndarray, demagnetization: np.ndarray
) -> np.ndarray:
    """As `(separations, 3, 3)`. A dipole does not act on itself, but its images do.

    `periods` has a row for each periodic axis. With three, the sum depends on the shape in which
    the box is repeated, through the tensor of `demagnetization`.
    """
    if not len(periods):
        return _screened(separations, 0)
    duals = np.linalg.pinv(periods)
    separations = separations - np.round(separations @ duals) @ periods
    if len(periods) == 1:
        return _of_a_wire(separations, periods[0])
    extent = np.sqrt(np.linalg.det(periods @ periods.T))  # an area or a volume
    alpha = _ROOT_PI / extent ** (1 / len(periods))
    widest = np.linalg.norm(separations @ duals @ periods, axis=1).max()
    images = _within(periods, _REACH / alpha + widest)
    found: Any = sum(_screened(separations + image, alpha) for image in images)
    found[~separations.any(1)] -= 4 * alpha**3 / (3 * _ROOT_PI) * np.eye(3)
    waves = [x for x in _within(2 * np.pi * duals.T, 2 * alpha * _REACH) if x.any()]
    if len(periods) == 2:
        normal = np.cross(*periods) / extent
        return found + np.pi / extent * _waves_of_a_film(separations, waves, normal, alpha)
    smooth = sum(
        np.multiply.outer(np.cos(separations @ k), np.outer(k, k))
        * (np.exp(-(k @ k) / (4 * alpha**2)) / (k @ k))
        for k in waves
    )
    return found + 4 * np.pi / extent * (smooth + demagnetization)


def _within(vectors: np.ndarray, radius: float) -> Iterator[np.ndarray]:
    reaches = np.ceil(radius * np.linalg.norm(np.linalg.pinv(vectors), axis=0)).astype(int)
    points = np.array([*itertools.product(*(range(-n, n + 1) for n in reaches))]) @ vectors
    return iter(points[np.linalg.norm(points, axis=1) <= radius])


def _screened(vectors: np.ndarray, alpha: float) -> np.ndarray:
    """Of dipoles in Gaussian clouds of the width `1 / alpha`; zero where they coincide."""
    lengths = np.linalg.norm(vectors, axis=1)[:, None, None]
    r = np.where(lengths > 0, lengths, 1)
    cloud = 2 * alpha / _ROOT_PI * np.exp(-((alpha * r) ** 2))
    across = (scipy.special.erfc(alpha * r) / r + cloud) / r**2
    along = (3 * across + 2 * alpha**2 * cloud) / r**2
    return (lengths > 0) * (across * np.eye(3) - along * vectors[:, None] * vectors[..., None])


def _waves_of_a_film(
    separations: np.ndarray, waves: list[np.ndarray], normal: np.ndarray, alpha: float
) -> np.ndarray:
    heights, upright = separations @ normal, np.outer(normal, normal)
    z = np.abs(heights)
    found = np.multiply.outer(4 * alpha / _ROOT_PI * np.exp(-((alpha * z) ** 2)), upright)
    for wave in waves:
        k, phases = np.linalg.norm(wave), separations @ wave
        gauss = np.exp(-((k / (2 * alpha)) ** 2) - (alpha * z) ** 2)
        above = scipy.special.erfcx(k / (2 * alpha) + alpha * z) * gauss
        below = scipy.special.erfc(k / (2 * alpha) - alpha * z) * np.exp(-k * z)
        even, odd = np.cos(phases), np.sin(phases) * np.sign(heights)
        found += np.multiply.outer(even * (above + below), np.outer(wave, wave) / k - k * upright)
        found += np.multiply.outer(even * 4 * alpha / _ROOT_PI * gauss, upright)
        found += np.multiply.outer(
            odd * (above - below), np.outer(wave, normal) + np.outer(normal, wave)
        )
    return found


def _of_a_wire(separations: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Directly. The far images count as if they lay on the axis."""
    length = np.linalg.norm(period)
    count = _WIRE_IMAGES * int(2 + np.linalg.norm(separations, axis=1).max() / length)
    near = sum(_screened(separations + n * period, 0) for n in range(-count, count + 1))
    return near + 2 * scipy.special.zeta(3, count + 1) * _screened(period[None], 0)
