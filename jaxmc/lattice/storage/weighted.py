"""Spins ±1 on a graph, written so that one lookup of a neighbour serves a whole block of chains.

With chains last, a neighbour is a row of the state. That is some 20 times as fast on a CPU as a
lookup for each chain.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, for_cpu, lanes
from jaxmc.lattice.contract.hints import HasPacking, Weights, hints_of
from jaxmc.lattice.contract.model import Model, graph_of
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.storage.graphs import GraphGroups
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import single_beta
from jaxmc.rng import Generator
from jaxmc.rng.xoshiro import feed

_UNROLLED, _FEW_BONDS = 4, 8
_SHORT = np.int16
_BITS = 30  # of a probability, so that 1 fits in an int32


class FlipRule(NamedTuple):
    """A spin flips with the probability `most * chance(beta ΔH)`."""

    chance: Callable[[Array], Array]
    most: Array | float


@dataclasses.dataclass(frozen=True)
class WeightedSpins(GraphGroups):
    def flip(
        self, model: Model, rule: Callable[[Array], FlipRule], rng: Generator, state: Array
    ) -> tuple[Array, Array, Generator]:
        """A sweep. Also gives the number of spins that flipped."""
        (sites, may_flip, _), weights = self.tables, _weights_of(model)
        chance, most = rule(jnp.abs(weights.coupling).mean())
        if (held := hints_of(model).held_sites()) is not None:
            may_flip = may_flip & ~held[sites]
        field = jnp.broadcast_to(weights.field, self.graph.size)[sites]
        shared = (
            self._couplings(weights),
            field,
            2 * single_beta(model),
            jnp.where(may_flip, most * 2.0**_BITS, 0),
        )
        return lanes.chains_last(functools.partial(self._quickest, chance), shared, (state, rng))

    def bond_sum(self, model: Model, state: Array, term: Callable[[Array, PyTree], Array]) -> Array:
        def around(couplings: Array, spins: Array) -> Array:
            groups = jnp.arange(len(couplings), dtype=jnp.int32)
            return lax.map(functools.partial(self._pull, couplings, spins), groups)

        weights = _weights_of(model)
        pulls = lanes.chains_last(around, self._couplings(weights), state).ravel()
        if weights.field.ndim:  # as the model's `environment` has it
            pulls += self.store(weights.field)
        return self.site_sum(state, lambda spins: term(spins, pulls)) / 2

    def _couplings(self, weights: Weights) -> Array:
        return jnp.where(self.rows.present, weights.coupling[self.rows.halves >> 1], 0)

    def _pull(self, couplings: Array, spins: Array, group: Array) -> Array:
        """`Σ J s'` at each site of a group."""
        neighbours, couplings = jnp.asarray(self.rows.neighbours)[group], couplings[group]

        def along(k: Any) -> Array:
            seen = spins.at[neighbours[k]].get(**TRUSTED)
            return couplings[k] * seen.astype(couplings.dtype)

        sums = lax.fori_loop(
            1, len(couplings), lambda k, x: x + along(k), along(0), unroll=_UNROLLED
        )
        if self.rows.owners is None:
            return sums
        owners, count = jnp.asarray(self.rows.owners)[group], self.tables.sites.shape[1]
        return jax.ops.segment_sum(sums, owners, count, True)

    def _quickest(self, chance: Callable[[Array], Array], shared: Any, own: Any) -> Any:
        """Long sums of small whole couplings are faster in short integers, and just the same."""
        (couplings, *rest), flip = shared, functools.partial(self._flip, chance)
        if not for_cpu() or couplings.shape[1] <= _FEW_BONDS or self.rows.owners is not None:
            return flip(shared, own)
        short = couplings.astype(_SHORT)
        fits = (short == couplings).all() & (abs(couplings).sum(1) <= np.iinfo(_SHORT).max).all()
        return lax.cond(fits, lambda: flip((short, *rest), own), lambda: flip(shared, own))

    def _flip(
        self, chance: Callable[[Array], Array], shared: Any, own: tuple[Array, Generator]
    ) -> tuple[Array, Array, Generator]:
        (couplings, field, twice_beta, scale), (count, width) = shared, self.tables.sites.shape

        def visit(carry: Any, group: Array) -> tuple[Any, None]:
            spins, flips, rng = carry
            old = lax.dynamic_slice_in_dim(spins, group * width, width).astype(jnp.int32)
            pull = self._pull(couplings, spins, group).astype(field.dtype) + field[group]
            costs = twice_beta[None] * old.astype(pull.dtype) * pull
            thresholds = (scale[group] * chance(costs)).astype(jnp.int32)

            def toss(words: tuple[Array, ...]) -> list[Array]:
                """Nothing may read `old` later, or XLA would copy all spins for each group."""
                is_due = (words[0] >> 32 - _BITS).astype(jnp.int32) < thresholds
                return [jnp.where(is_due, -old, old), flips + is_due.astype(jnp.int32)]

            (new, flips), rng = feed(rng, 1, old, toss)
            spins = lax.dynamic_update_slice_in_dim(spins, new.astype(np.int8), group * width, 0)
            return (spins, flips, rng), None

        start = own[0], jnp.zeros_like(own[0][:width], jnp.int32), own[1]
        # Two groups a turn hand the generator to and fro, where one would have to copy it back.
        groups = jnp.arange(count, dtype=jnp.int32)
        (spins, flips, rng), _ = lax.scan(visit, start, groups, unroll=1 + for_cpu())
        return spins, flips.sum(0, dtype=jnp.int32), rng


def weighted_storage(model: Model) -> WeightedSpins | None:
    graph = graph_of(model)
    if isinstance(graph, Graph) and isinstance(model, HasPacking) and model.spin_weights():
        return WeightedSpins(graph, "checkerboard")
    return None


def _weights_of(model: Any) -> Weights:
    return model.spin_weights()
