"""A step size for each trajectory that suits the place where it begins.

Each *gear* halves the step. Its chance depends on the force at the start, which is far above the
usual only in a stiff region, such as the neck of a funnel. The Hastings ratio has the chances of
that gear at both ends, so the chain stays exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmc.rng import Generator

_JITTER = 0.3
_SOUND_KICK = 4  # its square, in units of a usual momentum
_CALM, _WIDTH = 1 / 8, 0.8  # where the force is usual, 19 trajectories in 20 want no gear
# A stiff region may have no force just where a chain is, and a far tail has much and is not stiff.
_IN_ANY_PLACE = (0.15, 0.02, 0.02, 0.01, 0.005, 0, 0, 0)
_GEARS = len(_IN_ANY_PLACE)


class Gear(NamedTuple):
    number: Array
    factor: Array
    """On the step size. It has some jitter, since one length might match a period of the target."""


class Gearbox(NamedTuple):
    """At one place."""

    best: Array

    @classmethod
    def of(cls, excess: Array) -> "Gearbox":
        """From the square of a whole step's kick, less the usual."""
        best = jnp.log2(jnp.fmax(excess, 0) / _SOUND_KICK + _CALM) / 2
        return cls(jnp.minimum(best, _GEARS - 1))

    def _chances(self) -> Array:
        near = jnp.exp(-(((jnp.arange(_GEARS) - self.best) / _WIDTH) ** 2) / 2)
        return near * ((1 - sum(_IN_ANY_PLACE)) / near.sum()) + jnp.array(_IN_ANY_PLACE)

    def log_chance(self, gear: Gear) -> Array:
        return jnp.log(jnp.sum(self._chances() * (gear.number == jnp.arange(_GEARS))))

    def drawn(self, rng: Generator) -> tuple[Gear, Generator]:
        (u, v), rng = rng.uniform(2)
        number = jnp.sum(u > jnp.cumsum(self._chances())[:-1])
        factor = (1 + _JITTER * (2 * v - 1)) * jnp.exp2(-number.astype(v.dtype))
        return Gear(number, factor), rng
