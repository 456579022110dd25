"""Continuous distributions by closed-form transforms."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxmc._checks import one_of, real_array
from jaxmc._xla import stored
from jaxmc.rng.generator import Generator, Shape, fill, uniform_planes


def normal(
    rng: Generator,
    shape: Shape = (),
    *,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    method: str = "box_muller",
) -> tuple[Array, Generator]:
    """Normal numbers, with the mean `loc` and the deviation `scale`.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        loc: Added to each value.
        scale: Multiplies each value, before `loc` is added.
        method: "box_muller", or the "inverse" error function. In float32 they end at 5.8σ and 5.3σ.

    Returns:
        The values, and the next generator.
    """

    def box_muller(rng: Generator, count: int, size: Shape) -> tuple[list[Array], Generator]:
        planes, later = uniform_planes(rng, count + count % 2, size)
        kept = stored(planes)
        pairs = zip(kept[::2], kept[1::2], strict=True)
        values = [jnp.sqrt(-2 * jnp.log(u)) * x for u, turn in pairs for x in on_circle(turn)]
        return values[:count], later

    if one_of("method", method, ("box_muller", "inverse")) == "box_muller":
        x, rng = fill(rng, shape, box_muller, is_dear=True)
    else:
        u, rng = rng.uniform(shape)
        x = math.sqrt(2) * jax.lax.erf_inv(2 * u - 1)
    return placed(x, loc, scale), rng


def placed(x: Array, loc: ArrayLike, scale: ArrayLike) -> Array:
    """`loc + scale x`, which is differentiable in both."""
    loc, scale = real_array("loc", loc), real_array("scale", scale, least=0)
    return jnp.broadcast_to(loc, x.shape) + jnp.broadcast_to(scale, x.shape) * x


@jax.jit
def on_circle(u: Array) -> tuple[Array, Array]:
    """A cosine and a sine that are uniform on the circle if `u` is uniform on (0, 1)."""
    # XLA's own sine is not vectorised on CPUs. A series at a quarter of the angle is.
    x = (u - 0.5) * (math.pi / 2)
    cosine = sine = jnp.ones_like(x)
    for k in range(5 if x.dtype == jnp.float32 else 9, 0, -1):
        cosine = 1 - x**2 * cosine * (1 / (2 * k * (2 * k - 1)))
        sine = 1 - x**2 * sine * (1 / (2 * k * (2 * k + 1)))
    sine *= x
    for _ in range(2):
        cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
    return cosine, sine
