"""Importance sampling on a grid that adapts along each axis (Lepage's VEGAS)."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxmc._checks import whole_number
from jaxmc._xla import stored
from jaxmc.integrate.box import InBox, Integrand, OnUnitCube
from jaxmc.integrate.sums import Batch, Integral, integrate
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.generator import Generator
from jaxmc.rng.seeds import Seed

_BINS = 128
_POWERS = 2 * 0.8 ** np.arange(30)
_POINTS_AN_AXIS = 20  # effective ones, behind a round's estimate of where the integrand is large
_MOST_NOISE = 2  # in the logarithm of that estimate: its variance, summed over the axes
_BOLDEST = 3


class _Mapped(InBox):
    edges: Array
    """Along each axis; every bin is equally likely."""

    def points(self, rng: Generator, size: int) -> tuple[Batch, Array, Generator]:
        """The samples, and their bins."""
        u, rng = rng.uniform((self.cube.dimensions, size))
        bins = jnp.minimum((u * _BINS).astype(jnp.int32), _BINS - 1)
        flat = bins + _BINS * jnp.arange(len(u), dtype=jnp.int32)[:, None]
        tables = self.edges[:, :-1], jnp.diff(self.edges)
        lefts, widths = stored(
            [table.ravel().at[flat].get(mode="promise_in_bounds") for table in tables]
        )
        x = jnp.minimum(lefts + widths * (u * _BINS - bins), 1 - jnp.finfo(u.dtype).epsneg)
        logs = jnp.log(widths * _BINS).sum(0)
        return Batch(self.cube(stored([x])[0]), log_factors=logs), bins, rng

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        batch, _, rng = self.points(rng, size)
        return batch, rng


def adaptive(
    function: Integrand,
    bounds: Any,
    *,
    points: int,
    seed: Seed | Generator,
    iterations: int = 12,
    training_points: int = 2**13,
) -> Integral:
    """Adapt a grid in `iterations` rounds of `training_points`, then use `points` on it, frozen.

    The rounds are not part of the result, which is therefore unbiased. The grid suits an integrand
    whose peaks factorise along the axes; for a vector, it follows the sum of squares.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.
        iterations: Rounds of adaptation.
        training_points: The points of each round.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    cube = OnUnitCube(function, bounds)
    size = whole_number("training_points", training_points, least=_BINS, most=2**24)
    rounds = whole_number("iterations", iterations, least=0)
    edges, rng = np.tile(np.linspace(0, 1, _BINS + 1), (cube.dimensions, 1)), as_generator(seed)
    for _ in range(rounds):  # on the host, whose sums into bins are repeatable, unlike a GPU's
        batch, bins, rng = _training_points(_Mapped(cube, jnp.asarray(edges, float)), rng, size)
        edges = _refined(edges, np.asarray(bins), _sizes(batch))
    return integrate(_Mapped(cube, jnp.asarray(edges, float)), rng, points)


_training_points = eqx.filter_jit(_Mapped.points)


def _sizes(batch: Batch) -> np.ndarray:
    """Of each sample, over the largest."""
    values, logs = np.asarray(batch.values, float), np.asarray(batch.log_factors, float)
    with np.errstate(all="ignore"):
        logs = logs + np.log(np.linalg.norm(values.reshape(-1, len(logs)), axis=0))
        return np.exp(logs - logs.max())


def _refined(edges: np.ndarray, bins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Lepage's step, which follows the squares of the samples.

    In many dimensions a few samples hold nearly all of those, and the noise of all axes multiplies.
    So it takes a lower power where it must, and smooths as much as the samples that count demand.
    """
    if not np.isfinite(sizes).all():
        return edges
    wanted = min(_POINTS_AN_AXIS * len(edges), np.count_nonzero(sizes) / 4)
    for power in _POWERS:
        weights = sizes**power
        if (effective := weights.sum() ** 2 / (weights**2).sum()) >= wanted:
            break
    boldness = min(2 / power, _BOLDEST)
    resolved = _MOST_NOISE * effective / (len(edges) * boldness**2)  # features along an axis
    width = np.clip(_BINS / resolved / (2 * np.pi**0.5), 0.5, _BINS / 8)
    totals, counts = (
        scipy.ndimage.gaussian_filter1d(
            [np.bincount(row, each, _BINS) for row in bins], width, output=float
        )
        for each in (weights, None)
    )
    means = totals / np.maximum(counts, 1e-9)
    share = np.clip(means / means.sum(1, keepdims=True), 1e-30, 1 - 1e-6)
    # The compression keeps a few lucky points from pulling in the whole grid.
    masses = np.pad(((share - 1) / np.log(share)) ** boldness, ((0, 0), (1, 0))).cumsum(1)
    even = np.linspace(0, 1, _BINS + 1)
    return np.array([np.interp(even, x / x[-1], old) for x, old in zip(masses, edges, strict=True)])
