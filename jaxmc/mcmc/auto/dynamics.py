"""Leapfrog trajectories in a target's free coordinates."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc import variates
from jaxmc.mcmc.auto.constraints import Constraints
from jaxmc.mcmc.auto.gears import Gear, Gearbox
from jaxmc.mcmc.auto.learned import Learned
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.target import Target
from jaxmc.rng import Generator

_LARGEST_ERROR = 50  # in energy; a few leapfrogs cannot blow up as far as a long trajectory


class Place(NamedTuple):
    """A position with what is known there. It holds at any beta."""

    position: PyTree
    free: Array
    log_density: Array
    gradient: Array
    """Of the log-density alone, in the free coordinates."""


class Flight(NamedTuple):
    """A trajectory so far."""

    place: Place
    push: Array
    """The force there, in the preconditioner's coordinates."""
    momentum: Array
    peak: Array
    """The highest kinetic energy that was still finite."""
    last_sound: Array
    """The free coordinates before that blew up."""


class Outcome(NamedTuple):
    log_ratio: Array
    energy_error: Array
    is_divergent: Array
    has_nan_gradient: Array


class Dynamics(eqx.Module):
    """At one beta."""

    target: Target
    constraints: Constraints = eqx.field(static=True)
    learned: Learned

    def place(self, free: Array, like: PyTree) -> Place:
        def log_density(free: Array) -> tuple[Array, PyTree]:
            position, _ = self.constraints.position(free, like)
            return self.target.untempered(position), position

        (value, position), gradient = jax.value_and_grad(log_density, has_aux=True)(free)
        return Place(position, free, value, gradient)

    def log_weight(self, place: Place) -> Array:
        """Of the free coordinates."""
        return self.target.temper(place.log_density) + self._log_jacobian(place.free, place)

    def force(self, place: Place) -> Array:
        return self.target.beta * place.gradient + jax.grad(self._log_jacobian)(place.free, place)

    def _log_jacobian(self, free: Array, like: Place) -> Array:
        return self.constraints.position(free, like.position)[1]

    def push(self, place: Place) -> Array:
        return self.learned.preconditioner.transposed_times(self.force(place))

    def _gearbox(self, push: Array) -> Gearbox:
        return Gearbox.of(self.learned.step_size**2 * (jnp.sum(push**2) - self.learned.usual_push))

    def launched(self, rng: Generator, place: Place) -> tuple[Flight, Gear, Generator]:
        momentum, rng = variates.normal(rng, place.free.shape)
        start = Flight(place, self.push(place), momentum, _kinetic(momentum), place.free)
        return start, *self._gearbox(start.push).drawn(rng)

    def flown(self, flight: Flight, start: Flight, factor: Array, leapfrogs: Any) -> Flight:
        """It halts at a gradient that is not finite, so that the density there can tell why.

        Only the last point needs the density itself, which may cost as much as its gradient.
        """
        limit, like = start.peak + largest_gain(start.place), flight.place.position
        step = factor * self.learned.step_size

        def leapfrog(kick: Array, free: Array, momentum: Array, peak: Array, sound: Array) -> Any:
            sound, momentum = jnp.where(peak < limit, free, sound), momentum + kick
            kinetic, drift = _kinetic(momentum), self.learned.preconditioner.times(momentum)
            free = jnp.where(jnp.isfinite(kinetic), free + step * drift, free)
            return free, momentum, jnp.fmax(peak, kinetic), sound

        def inner(_: Array, carry: Any) -> Any:
            return leapfrog(step * self.push(self.place(carry[0], like)), *carry)

        first = leapfrog(step / 2 * flight.push, flight.place.free, *flight[2:])
        free, momentum, peak, sound = lax.fori_loop(1, leapfrogs, inner, first)
        push = self.push(end := self.place(free, like))
        momentum += step / 2 * push
        return Flight(end, push, momentum, jnp.fmax(peak, _kinetic(momentum)), sound)

    def outcome(self, start: Flight, end: Flight, gear: Gear) -> Outcome:
        """A wall raises the potential alone, and is an ordinary rejection.

        Where rounding puts a parameter on its bound, weight lies beyond that no chain can reach.
        """
        rise = self.log_weight(start.place) - self.log_weight(end.place)
        gain = _kinetic(end.momentum) - start.peak
        is_held = self.constraints.hold(end.place.position)
        error = jnp.where(is_held, rise + gain, jnp.inf)
        is_high = jnp.isfinite(rise) & (rise > _LARGEST_ERROR)
        blew_up = (end.peak > start.peak + largest_gain(start.place)) | (jnp.isnan(gain) & is_high)
        is_divergent = (blew_up & ~(error < _LARGEST_ERROR)) | ~is_held
        there, back = (self._gearbox(x.push).log_chance(gear) for x in (start, end))
        has_nan_gradient = jnp.isnan(gain) & jnp.isfinite(rise) & ~is_divergent
        return Outcome(back - there - error, error, is_divergent, has_nan_gradient)


def _kinetic(momentum: Array) -> Array:
    return jnp.sum(momentum**2) / 2


def largest_gain(place: Place) -> float:
    """Beyond the usual swings of either energy."""
    return _LARGEST_ERROR + 3 * place.free.size**0.5
