"""Monte Carlo integrals with uniform points."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import variates
from jaxmc._checks import real_array, whole_number
from jaxmc._xla import stored
from jaxmc.integrate.box import InBox, Integrand, OnUnitCube
from jaxmc.integrate.sums import Batch, Integral, Sampler, batch_size, integrate
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.generator import Generator
from jaxmc.rng.seeds import Seed

_PILOT_POINTS = 16  # in each stratum


class _Crude(InBox):
    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        u, rng = rng.uniform((self.cube.dimensions, size))
        return Batch(stored([self.cube(u)])[0]), rng


def crude(
    function: Integrand,
    bounds: Any,
    *,
    points: int,
    seed: Seed | Generator,
    inside: Integrand | None = None,
) -> Integral:
    """The volume times the mean at uniform points; over the region where `inside` holds, if given.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.
        inside: From a point to whether it belongs to the region.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.

    >>> disc = crude(lambda x: 1, [(-1, 1)] * 2, inside=lambda x: x @ x < 1, points=10**6, seed=1)
    >>> print(f"{disc.value:.2f} {disc.error:.4f}")
    3.14 0.0016
    """
    return integrate(_Crude(OnUnitCube(function, bounds, inside)), as_generator(seed), points)


class _HitOrMiss(InBox):
    ceiling: Array

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        (values, *_), rng = _Crude(self.cube).draw(rng, size)
        top = self.ceiling
        u, rng = rng.uniform(values.shape)
        return Batch(
            jnp.where((values >= 0) & (values <= top), top * (u * top < values), jnp.nan)
        ), rng


def hit_or_miss(
    function: Integrand, bounds: Any, *, ceiling: float, points: int, seed: Seed | Generator
) -> Integral:
    """The share of a box of height `ceiling` that lies under a non-negative function.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        ceiling: A bound that the function never exceeds.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    sampler = _HitOrMiss(OnUnitCube(function, bounds), real_array("ceiling", ceiling, above=0))
    result = integrate(sampler, as_generator(seed), points)
    if not np.isfinite(result.value).all():
        raise ValueError(f"the integrand is not always between 0 and the ceiling {ceiling}")
    return result


class _Stratified(InBox):
    corners: Array
    weights: Array
    strata: int = eqx.field(static=True)

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        # Points come in pairs from one stratum, so their difference measures the noise within it.
        u, rng = rng.uniform((2, *self.corners.shape))
        a, b = (self.cube((self.corners + one) / self.strata) for one in u)
        half = jnp.broadcast_to(self.weights / 2, a.shape)
        return Batch(half * (a + b), noise=half * (a - b)), rng


def stratified(
    function: Integrand, bounds: Any, *, strata: int, points: int, seed: Seed | Generator
) -> Integral:
    """With `strata` cells along each axis, and points in proportion to each cell's deviation.

    A pilot of 16 points a cell measures those deviations, and is not part of the result.

    Args:
        function: The integrand: from one point to a number or an array.
        bounds: `(low, high)`, or a list of such pairs for a point that is a vector.
        strata: Cells along each axis.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    cube = OnUnitCube(function, bounds)
    cells = whole_number("strata", strata, least=1) ** cube.dimensions
    if cells > min(whole_number("points", points, least=2) // 2, 2**20):
        raise ValueError(
            f"{cells:,} cells are too many: each needs two points, and 2^20 is the most"
        )
    strides = strata ** np.arange(cube.dimensions)[::-1, None]
    corners = (np.arange(cells) // strides % strata).astype(np.float32)
    u, rng = as_generator(seed).uniform((_PILOT_POINTS, *corners.shape))
    pilot = np.asarray(jax.vmap(cube)((u + corners[None]) / strata), np.float64)
    deviations = np.nan_to_num(pilot.std(0).reshape(-1, cells).sum(0), posinf=0)
    deviations += deviations.mean() / 20 or 1  # a pilot may miss what a cell holds
    spare = max(batch_size(points), min(points, 32 * cells)) // 2 - cells
    pairs = 1 + np.round(spare * deviations / deviations.sum()).astype(int)
    weights = np.repeat(pairs.sum() / (cells * pairs), pairs)
    sampler = _Stratified(
        cube, jnp.asarray(np.repeat(corners, pairs, 1)), jnp.asarray(weights), strata
    )
    return integrate(sampler, rng, max(points - len(weights), 1), 2 * len(weights))


class _Grid(Sampler):
    function: Integrand
    shape: tuple[int, ...] = eqx.field(static=True)

    def draw(self, rng: Generator, size: int) -> tuple[Batch, Generator]:
        indices = []
        for extent in self.shape:
            index, rng = variates.integers(rng, size, below=extent)
            indices.append(index)
        values = jax.vmap(lambda index: jnp.asarray(self.function(index), float), 1, -1)(
            jnp.stack(indices)
        )
        return Batch(values), rng

    def log_volume(self) -> float:
        return float(np.log(self.shape).sum())


def grid_sum(
    function: Integrand, shape: tuple[int, ...], *, points: int, seed: Seed | Generator
) -> Integral:
    """The sum of `function(index)` over all integer vectors with `0 <= index < shape`.

    Args:
        function: From a vector of integers to a term of the sum.
        shape: How many values each integer takes.
        points: How many to draw.
        seed: An integer, a `jax.random` key, or a generator.

    Returns:
        An `Integral`, which is an `Estimate` that can take more points.
    """
    extents = tuple(whole_number("each extent of shape", n, least=1) for n in shape)
    return integrate(_Grid(function, extents), as_generator(seed), points)
