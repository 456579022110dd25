"""The values of sites with many neighbours, where one lookup serves a whole block of chains."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, lanes
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import GraphNeighbours
from jaxmc.lattice.geometry.shells import Shells
from jaxmc.lattice.storage.graphs import GraphGroups
from jaxmc.lattice.storage.sites import Update, unless_held, visits
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator


@dataclasses.dataclass(frozen=True)
class ShellGroups(GraphGroups):
    """Its work is done on the transposed state: with chains last, a site is then one row."""

    graph: Shells

    def values(self, state: Array) -> Array:
        if self.graph.is_complete:  # whose sites are in order
            return state
        return lanes.chains_last(
            lambda _, x: x.at[self.tables.slots].get(**TRUSTED), None, state.T
        ).T

    def look(self, model: Model, state: Array, group: Any = None) -> tuple[Array, PyTree]:
        if group is None:
            return super().look(model, state)
        rows, sites = jax.tree.map(lambda x: jnp.asarray(x)[group], (self.rows, self.tables.sites))

        def of_the_group(start: Array, state: Array) -> Array:
            return lax.dynamic_slice_in_dim(state, start.ravel()[0], len(sites))

        own = lanes.chains_last(of_the_group, jnp.int32(group * len(sites)), state.T).T
        own = lanes.chains_first(own)
        seen = GraphNeighbours.of(state, rows, own, sites, self.tables.slots)
        return own, model.environment(seen)

    def sweep(
        self, model: Model, update: Update, rng: Generator, state: Array, back: bool = False
    ) -> tuple[Array, Array, Generator]:
        if self.order == "random":
            with lanes.wanted(False):  # each chain looks up sites of its own
                return super().sweep(model, update, rng, state, back)
        count, width = self.tables.sites.shape

        def updated(shared: Any, group: Any, state: Array, rng: Generator) -> Any:
            model, update = shared
            seen, sites = self.look(model, state, group), jnp.asarray(self.tables.sites)[group]
            return unless_held(model, update, rng, seen, sites)

        def visit(shared: Any, turn: Array, carry: Any) -> Any:
            (state, counts, rng), group = carry, jnp.minimum(turn, 2 * count - 2 - turn)
            new, taken, rng = updated(shared, group, state.T, rng)
            counted = jnp.asarray(self.tables.real)[group] & (turn < count)
            counts = [total + counted * one for total, one in zip(counts, taken, strict=True)]
            return (
                lanes.chains_last(_written, group * width, (state, lanes.chains_first(new).T)),
                counts,
                rng,
            )

        kinds = jax.eval_shape(lambda: updated((model, update), np.int32(0), state, rng)[1])
        start = state.T, [jnp.zeros(width, jnp.int32) for _ in kinds], rng
        state, counts, rng = lanes.loop(visit, (model, update), start, 0, len(visits(count, back)))
        return state.T, jnp.stack(counts).sum(1, dtype=jnp.int32), rng


def _written(start: Array, arrays: tuple[Array, Array]) -> Array:
    return lax.dynamic_update_slice_in_dim(*arrays, start.ravel()[0], 0)
