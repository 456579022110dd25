"""Insertions and deletions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.mcmc import Info
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.parameters import single_beta
from jaxmc.particles import pairs, starts
from jaxmc.particles.box import EMPTY
from jaxmc.particles.fluid import Fluid, tails_of
from jaxmc.particles.moves.kernel import FluidKernel
from jaxmc.particles.pairs import Rows, Toggles
from jaxmc.particles.state import (
    State,
    field_of,
    volume_of,
)
from jaxmc.rng import Generator
from jaxmc.rng.generator import uniform_planes

_MOST_TOGGLES = 1024


class Attempts(NamedTuple):
    """Of each slot that a sweep has tried."""

    were_there: Array
    are_there: Array
    log_ratios: Array


class InsertDelete(FluidKernel):
    """A sweep over the slots of a box at fixed activity: Adams (1975).

    A particle tries to leave. An empty slot tries to take a new one, at a random place, with the
    ratio `z V exp(-beta ΔU) / (capacity - N)`. A run that fills every slot gets a status. Of more
    than 1024 slots, a random stretch of that length is tried.

    Args:
        fluid: With an `activity`.
    """

    _changes = "count"

    def __init__(self, fluid: Fluid) -> None:
        self._adopt(fluid)
        if fluid.activity is None:
            raise ValueError("InsertDelete needs a Fluid with an activity")

    def step(self, rng: Generator, state: State) -> tuple[State, Info, Generator]:
        warn_if_differentiated(self)
        state, attempts, rng = biased_step(self.fluid, rng, state, 0)
        return state, info_of(attempts), rng


def biased_step(
    fluid: Any, rng: Generator, state: State, gains: Any, may_move: Any = True
) -> tuple[State, Attempts, Generator]:
    """`gains[n]` adds to the log weight of `n + 1` particles over that of `n`."""
    rows: Any = state.rows
    slots, volume = rows.size, volume_of(fluid, state)
    tried = min(slots, _MOST_TOGGLES)
    if tried < slots:
        first, rng = rng.uniform()
        rows = jax.tree.map(lambda x: jnp.roll(x, (first * slots).astype(int)), rows)
    fresh, rng = starts.random_places(rng, (fluid.dimensions, slots))
    (picks, toss), rng = uniform_planes(rng, 2, tried)
    shift, rng = starts.random_places(rng, fluid.dimensions)
    is_empty, activity = rows.species == EMPTY, fluid.activity.sum()
    places = tuple(jnp.where(is_empty, *pair) for pair in zip(fresh, rows.places, strict=True))
    guests = (picks > jnp.cumsum(fluid.activity)[:-1, None] / activity).sum(0, jnp.int32)
    toggles = Toggles(
        jnp.where(is_empty[:tried], guests, rows.species[:tried]),
        jnp.where(may_move, -jnp.log(toss), -jnp.inf),
        single_beta(fluid),
        gains + jnp.log(activity * volume / (slots - np.arange(slots))),
        None if tails_of(fluid) is None else tails_of(fluid)[0] / volume,
    )
    species, logs = pairs.toggled(field_of(fluid, state), Rows(places, rows.species), toggles)
    attempts = Attempts(~is_empty[:tried], species[:tried] != EMPTY, logs)
    return State(Rows(places, species), None, shift), attempts, rng


def info_of(attempts: Attempts) -> Info:
    return Info.of((attempts.were_there != attempts.are_there).sum(), len(attempts.were_there))
