"""Spheres and groups. The `try_` functions serve lattice updates, with components first."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._checks import real_array, whole_number
from jaxmc._xla import by_component, stored
from jaxmc.rng.generator import Generator, Shape, as_shape, uniform_planes
from jaxmc.rng.xoshiro import Xoshiro
from jaxmc.variates.continuous import normal, on_circle
from jaxmc.variates.rejection import SURE_ATTEMPTS, first_accepted

HEAT_BATH_ATTEMPTS = 4

_CIRCLE_ATTEMPTS = 2  # they serve nine sites in ten, and more would cost more than they gain
_MOST_WRITTEN_OUT = 8  # components; the time to trace and compile grows with each
_CREUTZ_BELOW = 1.7  # the coupling at which the two methods accept equally often


def on_sphere(rng: Generator, shape: Shape = (), *, dimensions: int) -> tuple[Array, Generator]:
    """Uniform unit vectors of `dimensions` components, along a last axis.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        dimensions: The components of a vector.

    Returns:
        The values, and the next generator.
    """
    x, rng = normal(rng, (*as_shape(shape), whole_number("dimensions", dimensions, least=1)))
    return _unit(x, -1), rng


def _unit(x: Array, axis: int) -> Array:
    x = jnp.where(x == 0, 1e-15, x)  # a lone component may round to zero
    return x / jnp.linalg.norm(x, axis=axis, keepdims=True)


def in_ball(rng: Generator, shape: Shape = (), *, dimensions: int) -> tuple[Array, Generator]:
    """Uniform points inside the unit sphere.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        dimensions: The components of a vector.

    Returns:
        The values, and the next generator.
    """
    direction, rng = on_sphere(rng, shape, dimensions=dimensions)
    u, rng = rng.uniform(shape)
    return direction * (u ** (1 / dimensions))[..., None], rng


def haar(rng: Generator, shape: Shape = (), *, n: int, group: str = "U") -> tuple[Array, Generator]:
    """Uniform `n` by `n` matrices of the group "O", "SO", "U" or "SU" (Mezzadri, 2007).

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        n: The size of a matrix.
        group: "O", "SO", "U" or "SU".

    Returns:
        The values, and the next generator.
    """
    if group not in ("O", "SO", "U", "SU"):
        raise ValueError(f"unknown group {group!r}: choose from O, SO, U, SU")
    x, rng = normal(rng, (2, *as_shape(shape), whole_number("n", n, least=1), n))
    q, r = jnp.linalg.qr(x[0] + 1j * x[1] if "U" in group else x[0])
    diagonal = jnp.diagonal(r, axis1=-2, axis2=-1)
    q *= jnp.where(diagonal == 0, 1, jnp.sign(diagonal))[..., None, :]
    if group.startswith("S"):
        q = q.at[..., 0].multiply(jnp.linalg.det(q).conj()[..., None])
    return q, rng


def von_mises_fisher(
    rng: Generator, shape: Shape = (), *, direction: ArrayLike, concentration: ArrayLike
) -> tuple[Array, Generator]:
    """Unit vectors `x` with the weight `exp(concentration x · direction)`, along a last axis.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        direction: A unit vector, along a last axis.
        concentration: A number of at least 0.

    Returns:
        The values, and the next generator.
    """
    mean, shape = real_array("direction", direction), as_shape(shape)
    mean = jnp.broadcast_to(
        mean / jnp.linalg.norm(mean, axis=-1, keepdims=True), (*shape, mean.shape[-1])
    )
    kappa = jnp.broadcast_to(real_array("concentration", concentration, least=0), shape)
    x, _, rng = try_von_mises_fisher(rng, jnp.moveaxis(mean, -1, 0), kappa, SURE_ATTEMPTS)
    return jnp.moveaxis(x, 0, -1), rng


def creutz(rng: Generator, shape: Shape = (), *, coupling: ArrayLike) -> tuple[Array, Generator]:
    """The density `sqrt(1 - x²) exp(coupling x)` on (-1, 1), of the SU(2) heat bath.

    By Creutz's method at weak coupling, and by Kennedy and Pendleton's at strong.

    Args:
        rng: The generator to draw from.
        shape: How many values to draw.
        coupling: The factor in the exponent, at least 0.

    Returns:
        The values, and the next generator.
    """
    strength = jnp.broadcast_to(real_array("coupling", coupling, least=0), as_shape(shape))
    depth, _, rng = _try_creutz(rng, strength, SURE_ATTEMPTS)
    return 1 - depth, rng


def try_von_mises_fisher(
    rng: Generator, direction: Array, concentration: Array, attempts: int
) -> tuple[Array, Array, Generator]:
    """The vectors, and which were drawn. With 1 or 3 components, all are, by a closed form."""
    n, shape = len(direction), concentration.shape
    drawn: Any = np.broadcast_to(True, shape)
    if n == 1:
        u, rng = rng.uniform(shape)
        sign = jnp.where(u * (1 + jnp.exp(-2 * concentration)) < 1, 1, -1)
        return sign[None] * direction, drawn, rng
    # The depth 1 - cos θ keeps its digits where the cosine would round to 1.
    component = lax.broadcasted_iota(jnp.int32, direction.shape, 0)
    if n == 3:
        planes, rng = uniform_planes(rng, 2, shape)
        u, turn = stored(planes)
        depth, *around = stored([_exponential_depth(u, concentration), *on_circle(turn)])
        x, y = around[0][None], around[1][None]
        across = by_component(lambda k: jnp.where(k == 1, x, y), component)
    elif n == 2 and isinstance(rng, Xoshiro) and attempts == HEAT_BATH_ATTEMPTS:
        depth, side, drawn, rng = _try_on_a_circle(rng, concentration)
        around, across = [side], side[None]
    else:
        attempt = _try_creutz if n == 4 else functools.partial(_try_wood, n=n)
        depth, drawn, rng = attempt(rng, concentration, attempts)
        noise, rng = normal(rng, (n - 1, *shape))
        unit = _unit(noise, 0)
        around = list(unit) if n <= _MOST_WRITTEN_OUT else []
        across = jnp.stack([depth, *around]) if around else jnp.concatenate([depth[None], unit])
    # Householder's reflection takes the first axis, or its opposite, to the direction.
    sine = jnp.sqrt(jnp.maximum(depth * (2 - depth), 0))
    if around:
        overlap = sine * sum(d * a for d, a in zip(direction[1:], around, strict=True))
    else:
        overlap = sine * (direction[1:] * across[1:]).sum(0)
    along = 1 - depth - overlap / (1 + jnp.abs(direction[0]))
    first = (1 - depth) * direction[0] - jnp.where(direction[0] < 0, -overlap, overlap)
    first, along, sine = (x[None] for x in stored([first, along, sine]))

    def turned(k: Array, mean: Array, aside: Array) -> Array:
        return jnp.where(k == 0, first, along * mean + sine * aside)

    return by_component(turned, component, direction, across), drawn, rng


def _exponential_depth(u: Array, rate: Array) -> Array:
    """The density `exp(-rate x)` on (0, 2)."""
    rate = jnp.maximum(rate, 1e-12)
    if u.dtype == jnp.float64:
        return jnp.minimum(-jnp.log1p(u * jnp.expm1(-2 * rate)) / rate, 2)
    # XLA's log1p and expm1 are slow; a series covers the rates at which log and exp cancel.
    v = 1 - u
    series = 2 * u * (1 - rate * v * (1 - rate * (2 / 3) * (v - u)))
    closed = -jnp.log(v + u * jnp.exp(-2 * rate)) / rate
    return jnp.clip(jnp.where(rate < 0.03, series, closed), 0, 2)


def _try_creutz(rng: Generator, coupling: Array, attempts: int) -> tuple[Array, Array, Generator]:
    def attempt(rng: Generator) -> tuple[Array, Array, Generator]:
        (u, v, turn, test), rng = rng.uniform((4, *coupling.shape))
        weak = coupling < _CREUTZ_BELOW
        gamma = -(jnp.log(u) + on_circle(turn)[0] ** 2 * jnp.log(v))
        depth = jnp.where(weak, _exponential_depth(u, coupling), gamma / jnp.maximum(coupling, 1))
        return depth, test**2 < (2 - depth) * jnp.where(weak, depth, 0.5), rng

    return first_accepted(rng, attempt, attempts)


def _try_wood(
    rng: Generator, kappa: Array, attempts: int, n: int
) -> tuple[Array, Array, Generator]:
    """Wood's (1994) envelope, a Möbius image of the uniform distribution."""
    b, mode = _wood_envelope(kappa, n)

    def attempt(rng: Generator) -> tuple[Array, Array, Generator]:
        noise, rng = normal(rng, (2, n - 1, *kappa.shape))
        near, far = (noise**2).sum(1)
        depth = 2 * b * near / (far + b * near)
        u, rng = rng.uniform(kappa.shape)
        ratio = (mode + depth * (1 - mode)) / (mode * (2 - mode))
        return depth, jnp.log(u) < kappa * (mode - depth) + (n - 1) * jnp.log(ratio), rng

    return first_accepted(rng, attempt, attempts)


def _wood_envelope(kappa: Array, n: int) -> tuple[Array, Array]:
    """The map's parameter, and the depth at which the envelope touches the density."""
    b = (n - 1) / (2 * kappa + jnp.hypot(2 * kappa, n - 1))
    return b, 2 * b / (1 + b)


def _try_on_a_circle(rng: Generator, kappa: Array) -> tuple[Array, Array, Array, Generator]:
    """Wood's method without normal numbers, as Best and Fisher (1979) have it; also the side.

    It is for `Xoshiro`. The other generators keep the draws of their released records.
    """
    b, mode = _wood_envelope(kappa, 2)
    planes, rng = uniform_planes(rng, 2 * _CIRCLE_ATTEMPTS, kappa.shape)
    depth = jnp.full_like(kappa, -1)
    for turn, u in zip(planes[::2], planes[1::2], strict=True):
        near, far = (x * x for x in on_circle(turn))
        new = 2 * b * near / (far + b * near)
        excess = kappa * (new - mode)
        depth = jnp.where(u * jnp.exp(excess) < 1 + excess, new, depth)
    (depth,) = stored([depth])
    return depth, jnp.sign(planes[0] - 0.5), depth >= 0, rng
