"""Parallel tempering."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import one_of
from jaxmc._saving import Saved
from jaxmc._xla import lanes
from jaxmc.engine.ladder import Ladder, LadderState
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc import Info, Kernel
from jaxmc.mcmc.capabilities import HasBetas, HasReplicas, first_with, format_of, state_at
from jaxmc.mcmc.gradients import warn_if_differentiated
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.nesting import require_outermost
from jaxmc.mcmc.parameters import betas_of, ladder_size
from jaxmc.methods.bridging import along_ladder
from jaxmc.methods.free_energies import FreeEnergies
from jaxmc.results.estimators import TOTAL_ENERGY, HasEstimators, Records, with_doubts_of
from jaxmc.rng import Generator
from jaxmc.stats import Estimate

TRAFFIC = ("swap_rate", "round_trips")
"""The records that are of the whole ladder, and not of one beta."""


class Traffic(NamedTuple):
    swap_rate: Array
    heading: Array
    """Of the replica at each beta: 1 after the first beta, 2 after the last as well; else 0."""
    round_trips: Array


class Tempering(Ladder, HasEstimators, Saved):
    """After each step of `kernel`, neighbouring betas of a chain try to swap their positions.

    List the betas in order. A run also records `swap_rate`, the swap probability of each pair of
    neighbours, and `round_trips`, how many replicas of a chain have so far gone from the first beta
    to the last and back. With `lattice.Replicas`, both are of the first of those.

    On a lattice, `run.estimate` also gives `log_partition` per site, less that at the smallest
    beta. If that is 0, it is absolute for spins and gauge fields, and there are also `free_energy`
    and `entropy`. For any other kernel, ask for it with `measure="log_partition"`, which records
    `total_energy`. `jaxmc.choose_ladder` finds the betas.

    Args:
        kernel: An update with several betas.
        measure: "log_partition", to record what that needs and to show it in tables.
    """

    measure: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, kernel: Kernel, *, measure: str | Sequence[str] = ()) -> None:
        require_outermost(self, first_with(kernel, HasBetas))
        size = ladder_size(kernel) if isinstance(kernel, Kernel) else None
        if size is None or size < 2:
            raise ValueError("tempering needs a kernel with two or more betas")
        self.kernel, self._size = kernel, size
        asked = {measure} if isinstance(measure, str) else set(measure)
        self.measure = tuple(one_of("observable to measure", x, ["log_partition"]) for x in asked)

    @property
    def betas(self) -> Array:
        return betas_of(self.kernel)

    def _init_each(self, rng: Generator, starts: PyTree) -> tuple[LadderState, Generator]:
        state, rng = super()._init_each(rng, starts)
        heading = jnp.zeros(self._size, jnp.int32).at[0].set(1)
        return state._replace(extra=Traffic(jnp.zeros(self._size - 1), heading, jnp.int32(0))), rng

    def step(self, rng: Generator, state: LadderState) -> tuple[LadderState, Info, Generator]:
        state, info, rng = super().step(rng, state)
        betas, energies = self._each(type(self.kernel).energy, state.states)
        warn_if_differentiated((betas, energies))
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
        if format_of(self.kernel) is None:
            states, rngs = self._each(state_at, rngs, states)
        return LadderState(states, rngs, Traffic(rates, heading, trips)), info, rng

    def observe(self, state: LadderState) -> dict[str, Array]:
        own = super().observe(state) or {"position": self.position(state)}
        if self.measure and model_of(self) is None:
            own[TOTAL_ENERGY] = self._each(type(self.kernel).energy, state.states)[1]
        return {**own, **{name: getattr(state.extra, name) for name in TRAFFIC}}

    def estimated(self, recorded: list[str]) -> list[str]:
        known = [*recorded, *self.derived()]
        if not (self.measure or model_of(self)):
            return known
        return list(dict.fromkeys([*known, *self.free_energies().names()]))

    def free_energies(self) -> FreeEnergies:
        return FreeEnergies.of(self.kernel, float(self.betas.min()))

    def featured(self) -> list[str]:
        return super().featured() if self.measure else []

    def estimate(self, name: str, records: Records) -> Estimate:
        if name in records.trace or name in self.derived():
            return records.plain(name)
        at, source = self.free_energies(), "energy" if model_of(self) else TOTAL_ENERGY
        found = along_ladder(name, records.wide(source) * at.sites, at, records)
        return with_doubts_of(found, records.plain(source))


def _along_betas(values: Any, like: Array) -> Array:
    return jnp.expand_dims(values, range(values.ndim, like.ndim))


def _swapped(swaps: Array, values: Array) -> Array:
    """Neighbours along the first axis change places where `swaps` is set between them."""
    return lanes.along_first_axis(_swapped_along, _along_betas(swaps, values), values)


def _swapped_along(axis: int, swaps: Array, values: Array) -> Array:
    none = jnp.zeros_like(lax.slice_in_dim(swaps, 0, 1, axis=axis))
    kept = jnp.where(jnp.concatenate([none, swaps], axis), jnp.roll(values, 1, axis), values)
    return jnp.where(jnp.concatenate([swaps, none], axis), jnp.roll(values, -1, axis), kept)
