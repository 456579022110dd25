"""Why a trajectory failed: it left the support, it diverged, or it met a NaN gradient.

The first is an ordinary rejection. The others keep a chain out of a region that has weight, and
leave no trace in its records.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.mcmc.kernel import Faults, Info, Kernel, with_faults

_LARGEST_GAIN = 1000  # of energy, as in Stan and BlackJAX
_TELLING_SWINGS = 2
_SOUND, _OUTSIDE, _DIVERGENT, _NAN_GRADIENT = range(4)


class FollowsGradients:
    """A kernel whose `Info` has `Faults`."""


def follows_gradients(kernel: Kernel) -> bool:
    """Whether any part does, also inside a kernel of the user's own."""

    def does(node: Any) -> bool:
        return isinstance(node, FollowsGradients)

    return any(map(does, jax.tree.leaves(kernel, is_leaf=does)))


class Course(NamedTuple):
    """What has happened on a trajectory so far."""

    event: Array
    """The first."""
    swings: Array
    """How often the momentum came back stronger than it went, as in an unstable oscillation."""
    drift: Array
    """The momentum with which it came to its last point."""

    @classmethod
    def like(cls, momentum: Array) -> "Course":
        return cls(jnp.int32(_SOUND), jnp.int32(0), jnp.zeros_like(momentum))

    def through(self, drift: Array, rise: Array, gain: Array) -> "Course":
        """One more point, with the `rise` in potential and the `gain` in kinetic energy so far.

        A wall, even a finite one, raises the first alone. A NaN gradient makes the second NaN.
        """
        is_high, before = rise > _LARGEST_GAIN, jnp.sum(self.drift**2)
        event = jnp.where(gain > _LARGEST_GAIN, _DIVERGENT, _SOUND)
        event = jnp.where(jnp.isnan(gain), jnp.where(is_high, _DIVERGENT, _NAN_GRADIENT), event)
        event = jnp.where(jnp.isfinite(rise), event, _OUTSIDE)
        event = jnp.where(self.event == _SOUND, event, self.event)
        swings = self.swings + (jnp.sum(drift * self.drift) < -before)
        swings = jnp.where(is_high & (before == 0), _TELLING_SWINGS, swings)  # at its very start
        return Course(event.astype(jnp.int32), swings.astype(jnp.int32), drift)

    def counted(self, info: Info, log_ratio: Array, is_short: Array) -> Info:
        """`is_short` is false if the kernel also tries much smaller steps, which may get through.

        A single bounce off a steep wall, as of `log(x)` near 0, hides no region of any weight.
        """
        event = jnp.where(log_ratio > -_LARGEST_GAIN, _SOUND, self.event)
        return _with_event(info, event, is_short & (self.swings >= _TELLING_SWINGS))


def counted_by_ends(info: Info, ends: list[Any]) -> Info:
    """For BlackJAX, which calls it a divergence too if a trajectory leaves the support."""

    def is_finite(tree: Any) -> Array:
        return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()

    event = jnp.int32(_DIVERGENT)
    for end in ends:
        is_inside, has_slope = jnp.isfinite(end.logdensity), is_finite(end.logdensity_grad)
        event = jnp.where(is_inside & ~has_slope, _NAN_GRADIENT, event)
        event = jnp.where(~is_inside & is_finite(end.position), _OUTSIDE, event)
    return _with_event(info, jnp.where(info.invalid > 0, event, _SOUND), True)


def _with_event(info: Info, event: Array, is_unstable: Any) -> Info:
    counts = event == _DIVERGENT, (event == _DIVERGENT) & is_unstable, event == _NAN_GRADIENT
    return with_faults(info, Faults(*(count.astype(jnp.int32) for count in counts)))
