"""Fourier transforms of real arrays along their last axes, with real results.

A TPU has no complex numbers in double precision, so there they are products of real matrices.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import for_tpu


def transform(values: Array, axes: int) -> tuple[Array, Array]:
    """The real and the imaginary part of `fftn` over that many axes."""
    if _has_complex(values):
        waves = jnp.fft.fftn(values, axes=range(-axes, 0))
        return waves.real, waves.imag
    real, imaginary = values, jnp.zeros_like(values)
    for axis in range(-axes, 0):
        steps = np.arange(values.shape[axis])
        angles = 2 * np.pi / len(steps) * (np.outer(steps, steps) % len(steps))
        cos, sin = np.cos(angles), np.sin(angles)
        real, imaginary = (
            _along(axis, real, cos) + _along(axis, imaginary, sin),
            _along(axis, imaginary, cos) - _along(axis, real, sin),
        )
    return real, imaginary


def filtered(values: Array, factors: Any) -> Array:
    """With each wave times its entry of `factors`, which are equal for a wave and its opposite."""
    shape, axes = factors.shape, tuple(range(-factors.ndim, 0))
    if _has_complex(values):
        waves = jnp.fft.rfftn(values, axes=axes)
        waves *= jnp.broadcast_to(factors[..., : waves.shape[-1]], waves.shape).astype(waves.dtype)
        return jnp.fft.irfftn(waves, shape, axes)
    # Hartley's transform, which is its own inverse.
    waves = jnp.subtract(*transform(values, len(axes))) * jnp.broadcast_to(factors, values.shape)
    return jnp.subtract(*transform(waves, len(axes))) / math.prod(shape)


def _has_complex(values: Array) -> bool:
    return values.dtype != np.float64 or not for_tpu()


def _along(axis: int, values: Array, matrix: np.ndarray) -> Array:
    product = jnp.matmul(jnp.moveaxis(values, axis, -1), matrix, precision="highest")
    return jnp.moveaxis(product, -1, axis)
