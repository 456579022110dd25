"""What a warm-up teaches `AutoHMC`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc.parameters import Stacked


class Preconditioner(NamedTuple):
    """A linear map from coordinates in which the target is about a unit normal.

    It stretches some orthonormal directions, and then scales each coordinate.
    """

    scales: Any
    directions: Any
    """`(coordinates, rank)`. If they span all, it also turns, and so takes only one product."""
    stretches: Any

    def times(self, vector: Array) -> Array:
        if self._is_dense:
            return self.scales * _product(self.directions, self.stretches * vector)
        return self.scales * self._stretched(vector)

    def transposed_times(self, vector: Array) -> Array:
        if self._is_dense:
            return self.stretches * _product(self.scales * vector, self.directions)
        return self._stretched(self.scales * vector)

    def _stretched(self, vector: Array) -> Array:
        if not self.stretches.size:
            return vector
        along = (self.stretches - 1) * _product(vector, self.directions)
        return vector + _product(self.directions, along)

    @property
    def _is_dense(self) -> bool:
        return self.directions.shape[-2] == self.directions.shape[-1]


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


class Learned(Stacked):
    step_size: Array
    preconditioner: Preconditioner
    usual_push: Array
    """The square of the preconditioned force, which few samples exceed."""
    centre: Array
    spread: Array
    """The mean and the deviation of each free coordinate."""
    inefficiency: Array
    """Steps for each independent sample, as far as single steps show it."""
