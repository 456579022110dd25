"""The kernel of a round. One trajectory shows what each of several lengths would have achieved."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc.mcmc import Info, Kernel, Move
from jaxmc.mcmc.auto.dynamics import Dynamics, Place, largest_gain
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.leaves import where
from jaxmc.mcmc.rules import chance, decide, metropolis
from jaxmc.rng import Generator
from jaxmc.tuning.objectives import Decorrelation

MOST_STOPS = 8
_HARD_REJECTION, _NEAR_DIVERGENCE = 3, 10  # errors in energy
_ROUNDING = 1e-5
_HARDEST_BRAKING, _RELEASE = 0.03, 2


class Tally(NamedTuple):
    """For each stop, sums over the trajectories that had no brake."""

    tried: Any
    inside: Any
    """Those that did not leave the support."""
    accepted: Any
    divergent: Any
    """With those that came near it, which show sooner."""
    statistics: Any
    """Of the objective."""


class Probing(NamedTuple):
    place: Place
    brake: Array
    """The chain's own factor on the step size, which gets it out of a stiff place."""
    tally: Tally


class Probe(Kernel):
    """A trajectory has a stop after every `stride` leapfrogs, and a random one is the proposal.

    It holds only arrays of fixed shapes, so that all rounds share one program. A start is a
    position and a brake.
    """

    dynamics: Dynamics
    stride: Array
    stops: Array
    watched: Array
    """The coordinates that the objective sees."""
    objective: Decorrelation

    def init(self, rng: Generator, start: PyTree) -> tuple[Probing, Generator]:
        position, brake = start
        place = self.dynamics.place(self.dynamics.constraints.free(position), position)
        one = jax.eval_shape(lambda: self._statistic(place, place, brake))
        tally = Tally(*(jnp.zeros((MOST_STOPS, *shape)) for shape in [(), (), (), (), one.shape]))
        return Probing(place, brake, tally), rng

    def step(self, rng: Generator, state: Probing) -> tuple[Probing, Info, Generator]:
        dynamics, place, brake = self.dynamics, state.place, state.brake
        start, gear, rng = dynamics.launched(rng, place)
        u, rng = rng.uniform()

        log_weight, far = dynamics.log_weight(place), largest_gain(place)

        def to_stop(stop: Array, carry: Any) -> Any:
            flight, chosen, tally = carry
            flight = dynamics.flown(flight, start, brake * gear.factor, self.stride)
            log_ratio, error, is_divergent, _ = dynamics.outcome(start, flight, gear)
            # From far out, the gain in weight matters more than balance, and its rounding is large.
            climb = dynamics.log_weight(flight.place) - log_weight
            forgiven = jnp.where(jnp.isfinite(climb), jnp.maximum(climb - far, 0) / 4, 0)
            log_ratio, error = log_ratio + forgiven, error - forgiven
            seen = Tally(
                True,
                jnp.isfinite(error) | is_divergent,
                chance(metropolis, -error).probability,
                is_divergent | (jnp.isfinite(error) & (error > _NEAR_DIVERGENCE)),
                self._statistic(place, flight.place, log_ratio),
            )
            tally = jax.tree.map(lambda x, y: x.at[stop].add(where(brake == 1, y, 0)), tally, seen)
            # A wall that it meets only later is no reason to brake.
            error = jnp.where(seen.inside | (stop == 0), error, chosen[2])
            chosen = where(stop <= u * self.stops, (flight.place, log_ratio, error), chosen)
            return flight, chosen, tally

        first = start, (place, *jnp.zeros(2)), state.tally
        _, (proposed, log_ratio, error), tally = lax.fori_loop(0, self.stops, to_stop, first)
        accepted, info, rng = decide(rng, chance(metropolis, log_ratio))
        # An error in energy grows about as the fourth power of the step.
        braking = jnp.where(jnp.isfinite(error), jnp.abs(error) ** -0.25, 0.25)
        is_sound = jnp.isfinite(error) & (error < _HARD_REJECTION + _ROUNDING * abs(log_weight))
        brake *= jnp.where(is_sound, _RELEASE, jnp.maximum(braking, _HARDEST_BRAKING))
        return Probing(where(accepted, proposed, place), brake.clip(1e-30, 1), tally), info, rng

    def _statistic(self, current: Place, proposed: Place, log_ratio: Array) -> Array:
        x, y = (place.free[self.watched] for place in (current, proposed))
        odds = chance(metropolis, log_ratio)
        return self.objective.statistic(Move(x, y, log_ratio, odds.probability))

    def observe(self, state: Probing) -> dict[str, Array]:
        return {
            "free": state.place.free,
            "force": self.dynamics.force(state.place),
            "log_weight": self.dynamics.log_weight(state.place),
            "brake": state.brake,
        }
