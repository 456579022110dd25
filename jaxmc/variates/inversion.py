"""Distributions drawn by inverting their cumulative distribution."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import is_traced, real_array
from jaxmc._xla.settings import at_full_precision
from jaxmc.rng.generator import Generator, Shape
from jaxmc.variates.continuous import placed
from jaxmc.variates.discrete import checked_weights

Drawn = tuple[Array, Generator]


@at_full_precision
def inverse_transform(
    rng: Generator, shape: Shape = (), *, quantile: Callable[[Array], Array]
) -> Drawn:
    """`quantile(u)`, for the inverse of a cumulative distribution.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        quantile: From uniform numbers to values.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    return quantile(u), rng


def tabulated(rng: Generator, shape: Shape = (), *, x: ArrayLike, density: ArrayLike) -> Drawn:
    """Exactly the density that runs linearly between the values at the rising points `x`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        x: The points.
        density: Its value at each, which need not be normalised.

    Returns:
        The values, and the next generator.
    """
    grid, heights = real_array("x", x), checked_weights(density, "density")
    if grid.shape != heights.shape or len(grid) < 2 or not (is_traced(x) or np.all(np.diff(x) > 0)):
        raise ValueError("x must rise, and have two or more points, one for each density")
    areas = jnp.diff(grid) * (heights[1:] + heights[:-1]) / 2
    ends = jnp.cumsum(areas)
    u, rng = rng.uniform(shape)
    cell = jnp.searchsorted(ends, u * ends[-1])
    share = jnp.clip(1 - (ends[cell] - u * ends[-1]) / areas[cell], 1e-12, 1)
    left, right = heights[cell] / heights.max(), heights[cell + 1] / heights.max()
    # The root of a quadratic, in the form that does not cancel.
    place = share * (left + right) / (left + jnp.sqrt(left**2 + share * (right**2 - left**2)))
    return grid[cell] + place * jnp.diff(grid)[cell], rng


def uniform(
    rng: Generator, shape: Shape = (), *, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Drawn:
    """Between `loc` and `loc + scale`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    return placed(u, loc, scale), rng


def exponential(
    rng: Generator, shape: Shape = (), *, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Drawn:
    """With the mean `loc + scale`. In float32 the tail ends at 16.6 scales.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    return placed(-jnp.log(u), loc, scale), rng


def rayleigh(
    rng: Generator, shape: Shape = (), *, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Drawn:
    """The density `x exp(-x² / 2)`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    return placed(jnp.sqrt(-2 * jnp.log(u)), loc, scale), rng


def cauchy(
    rng: Generator, shape: Shape = (), *, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Drawn:
    """The density `1 / (π (1 + x²))`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    # Measured from the nearer end, where the tangent is steep.
    return placed(jnp.sign(u - 0.5) / jnp.tan(math.pi * jnp.minimum(u, 1 - u)), loc, scale), rng


def arcsine(
    rng: Generator, shape: Shape = (), *, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Drawn:
    """The density `1 / (π sqrt(x (1 - x)))` on (0, 1).

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    u, rng = rng.uniform(shape)
    return placed(jnp.sin(math.pi / 2 * u) ** 2, loc, scale), rng


def power_law(
    rng: Generator,
    shape: Shape = (),
    *,
    exponent: ArrayLike,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
) -> Drawn:
    """The density `x^exponent`: on (0, 1) if `exponent > -1`, and on (1, ∞) if it is below.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        exponent: Any number but -1.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.

    Returns:
        The values, and the next generator.
    """
    power = real_array("exponent", exponent) + 1
    if not is_traced(power) and np.any(power == 0):
        raise ValueError("exponent must not be -1: that density has no finite norm")
    u, rng = rng.uniform(shape)
    x = u ** jnp.broadcast_to(1 / power, u.shape)
    return placed(jnp.minimum(x, jnp.finfo(x.dtype).max), loc, scale), rng
