"""The way from a poor start to the bulk of a target, whatever the scales of its coordinates.

A trajectory would take as many steps as a heavy tail is long, in widths of the bulk.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmc.mcmc.auto.dynamics import Dynamics, Place, largest_gain
from jaxmc.mcmc.kernel import Info, Kernel, PyTree
from jaxmc.mcmc.leaves import where
from jaxmc.rng import Generator

TURNS = 80
_FIRST_STRIDE = 1e-4
_SEARCHING, _FOLLOWING, _TURNING = 3, 1.5, 0.3
_LEAST_GAIN, _NARROWING = 2, 0.75
_MOST_LOSS = 10  # times the gain that was hoped for


def climbed(dynamics: Dynamics, start: Place) -> Place:
    """Each preconditioned coordinate goes uphill by a stride of its own, as in Rprop.

    But it rests where its stride would gain little, so that none sinks into a narrow peak. And a
    chain that gains no more than chance might have stays at its start.
    """

    def turn(_: Array, carry: Any) -> Any:
        place, push, strides, has_turned, has_moved = carry
        moves = (gains := abs(push) * strides) > _LEAST_GAIN
        shift = dynamics.learned.preconditioner.times(moves * jnp.sign(push) * strides)
        later = dynamics.place(place.free + shift, start.position)
        loss, beyond = dynamics.log_weight(place) - dynamics.log_weight(later), dynamics.push(later)
        is_sound = jnp.isfinite(loss) & (loss <= _MOST_LOSS * jnp.sum(moves * gains))
        is_sound &= jnp.isfinite(beyond).all() & dynamics.constraints.hold(later.position)
        # A failure is the fault of those that have only just begun to move, if there are any.
        is_new, has_crossed = moves & ~has_moved, moves & (jnp.sign(beyond) != jnp.sign(push))
        turns = jnp.where(is_sound, has_crossed, jnp.where(is_new.any(), is_new, moves))
        growth = jnp.where(has_turned, jnp.where(moves, _FOLLOWING, 1), _SEARCHING)
        strides *= jnp.where(turns, _TURNING, jnp.where(is_sound | ~moves, growth, 1))
        place, push = where(is_sound, (later, beyond), (place, push))
        return place, push, strides, has_turned | turns, has_moved | (moves & is_sound)

    strides, never = jnp.full_like(start.free, _FIRST_STRIDE), jnp.zeros(start.free.shape, bool)
    top, push, *_ = lax.fori_loop(
        0, TURNS, turn, (start, dynamics.push(start), strides, never, never)
    )
    gain = dynamics.log_weight(top) - dynamics.log_weight(start)
    # A place that is higher only by as much as it is narrower is no better.
    return where(gain > largest_gain(start) + _NARROWING * jnp.log1p(push**2).sum(), top, start)


class Climb(Kernel):
    """For the driver. One step is a whole climb."""

    dynamics: Dynamics

    def init(self, rng: Generator, start: PyTree) -> tuple[Place, Generator]:
        return self.dynamics.place(self.dynamics.constraints.free(start), start), rng

    def step(self, rng: Generator, state: Place) -> tuple[Place, Info, Generator]:
        return climbed(self.dynamics, state), Info.of(1), rng

    def observe(self, state: Place) -> dict[str, Array]:
        return {"log_density": state.log_density}
