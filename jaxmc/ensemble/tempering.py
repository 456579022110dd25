"""Parallel tempering."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._saving import Saved
from jaxmc._xla import lanes
from jaxmc.ensemble.ladder import Ladder, LadderState
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasReplicas, first_with, format_of
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import ladder_size
from jaxmc.rng import Generator

TRAFFIC = ("swap_rate", "round_trips")
"""The records that are of the whole ladder, and not of one beta."""


class Traffic(NamedTuple):
    swap_rate: Array
    heading: Array
    """Of the replica at each beta: 1 after the first beta, 2 after the last as well; else 0."""
    round_trips: Array


class Tempering(Ladder, Saved):
    """After each step of `kernel`, neighbouring betas of a chain try to swap their positions.

    List the betas in order. A run also records `swap_rate`, the swap probability of each pair of
    neighbours, and `round_trips`, how many replicas of a chain have so far gone from the first beta
    to the last and back. With `lattice.Replicas`, both are of the first of those.
    """

    def __init__(self, kernel: Kernel) -> None:
        size = ladder_size(kernel) if isinstance(kernel, Kernel) else None
        if size is None or size < 2:
            raise ValueError("tempering needs a kernel with two or more betas")
        self.kernel, self._size = kernel, size

    def _init_each(self, rng: Generator, starts: PyTree) -> tuple[LadderState, Generator]:
        state, rng = super()._init_each(rng, starts)
        heading = jnp.zeros(self._size, jnp.int32).at[0].set(1)
        return state._replace(extra=Traffic(jnp.zeros(self._size - 1), heading, jnp.int32(0))), rng

    def step(self, rng: Generator, state: LadderState) -> tuple[LadderState, Info, Generator]:
        state, info, rng = super().step(rng, state)
        betas, energies = self._each(type(self.kernel).energy, state.states)
        u, rng = rng.uniform((self._size - 1, *energies.shape[1:]))
        moves, (rates, heading, trips), replicas = [], state.extra, first_with(self, HasReplicas)
        for parity in (0, 1):
            active = np.arange(self._size - 1) % 2 == parity
            gains = _along_betas(jnp.diff(betas), u) * jnp.diff(energies, axis=0)
            chance = jnp.exp(jnp.minimum(gains, 0))
            swaps = _along_betas(active, u) & (u < chance)
            moves.append(functools.partial(_swapped, swaps))
            energies = moves[-1](energies)
            if replicas:  # the traffic is that of the first
                chance, swaps = chance[:, 0], swaps[:, 0]
            heading, rates = _swapped(swaps, heading), jnp.where(active, chance, rates)
            trips += heading[0] == 2
            heading = heading.at[0].set(1).at[-1].set(jnp.where(heading[-1] > 0, 2, 0))
        if replicas:
            states = replicas.rearranged(state.states, lambda x: moves[1](moves[0](x)))
        else:
            order = moves[1](moves[0](jnp.arange(self._size)))
            states = jax.tree.map(lambda leaf: leaf[order], state.states)
        rngs = state.rngs
        if format_of(self.kernel) is None:  # a state may hold what depends on its beta
            states, rngs = self._each(lambda k, r, s: k.init(r, k.position(s)), rngs, states)
        return LadderState(states, rngs, Traffic(rates, heading, trips)), info, rng

    def observe(self, state: LadderState) -> dict[str, Array]:
        own = super().observe(state) or {"position": self.position(state)}
        return {**own, **{name: getattr(state.extra, name) for name in TRAFFIC}}


def _along_betas(values: Any, like: Array) -> Array:
    return jnp.expand_dims(values, range(values.ndim, like.ndim))


def _swapped(swaps: Array, values: Array) -> Array:
    """Neighbours along the first axis change places where `swaps` is set between them."""
    return lanes.along_first_axis(_swapped_along, _along_betas(swaps, values), values)


def _swapped_along(axis: int, swaps: Array, values: Array) -> Array:
    none = jnp.zeros_like(lax.slice_in_dim(swaps, 0, 1, axis=axis))
    kept = jnp.where(jnp.concatenate([none, swaps], axis), jnp.roll(values, 1, axis), values)
    return jnp.where(jnp.concatenate([swaps, none], axis), jnp.roll(values, -1, axis), kept)
