"""The region of an integral, and an integrand on the unit cube that stands for it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import real_array
from jaxmc._xla.settings import at_full_precision
from jaxmc.integrate.sums import Sampler

Integrand = Callable[[Array], Any]


class OnUnitCube(eqx.Module):
    """From points `(dimensions, n)` of the unit cube to the values `(..., n)` in the box."""

    function: Integrand
    inside: Integrand | None
    low: Array
    width: Array

    def __init__(self, function: Integrand, bounds: Any, inside: Integrand | None = None) -> None:
        if not callable(function):
            raise TypeError("the integrand must be a function of one point")
        ends = real_array("bounds", bounds)
        if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or np.any(np.diff(bounds) <= 0):
            raise ValueError("bounds must be (low, high) with low < high, or a list of such pairs")
        self.function, self.inside = function, inside
        self.low, self.width = ends[..., 0], ends[..., 1] - ends[..., 0]

    @property
    def dimensions(self) -> int:
        return self.low.size

    @at_full_precision
    def __call__(self, points: Array) -> Array:
        def one(u: Array) -> Array:
            x = self.low + self.width * u.reshape(self.low.shape)
            value = jnp.asarray(self.function(x))
            if jnp.iscomplexobj(value):
                raise TypeError("the integrand is complex: return its two parts as a vector")
            value = value.astype(x.dtype)
            return value if self.inside is None else jnp.where(self.inside(x), value, 0)

        return jax.vmap(one, 1, -1)(points)


class InBox(Sampler):
    cube: OnUnitCube

    def log_volume(self) -> float:
        """On the host, since in many dimensions the volume lies beyond float32."""
        return float(np.log(np.asarray(self.cube.width, float)).sum())
