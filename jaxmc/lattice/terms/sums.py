"""Sums over the instances of a term that hold each of some sites."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import array_module
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.neighbours import GraphNeighbours, Neighbours, on_sites, take
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Offset, shifted_sites
from jaxmc.lattice.terms.placing import Placement

Summand = Callable[[int, list[Array]], Sequence[Any]]
"""From a site's slot, and the values of all members, to some numbers for each site."""
Total = Callable[[Summand], list[Any]]
Piece = tuple[Any, Array]
"""A factor, and an array for it to multiply: of integers where that is exact."""


class Around(NamedTuple):
    """Some sites, with their neighbours in the `graph` of all interactions."""

    graph: Geometry
    neighbours: Neighbours
    is_anchored: bool = False
    """Whether an instance counts for its first member alone, and so once in all."""

    def total(self, where: Placement, weights: Array | None, own: Array, summand: Summand) -> Any:
        """The sums of `summand`, if the sites held `own`. `weights` is `(sets, places)`."""
        if not isinstance(self.neighbours, GraphNeighbours):
            each = list(self._on_a_lattice(where, weights, own, summand))
            if not each:
                return [0 * one for one in summand(0, [own] * where.arity)]
            return [sum(column[1:], column[0]) for column in zip(*each, strict=True)]
        if not where.exists.all():
            weights = jnp.where(where.exists, 1.0 if weights is None else weights, 0)
        if where.arity == 1:
            factor = None if weights is None else weights[0][self.neighbours.sites]
            return _scaled(summand(0, [own]), True, factor)
        is_on_edges = where.is_native and where.listed is not None
        return (self._on_edges if is_on_edges else self._listed)(where, weights, own, summand)

    def seen(self) -> dict[Offset, Array]:
        return dict(zip(self.graph.directions, self.neighbours.values, strict=True))  # type: ignore[attr-defined]

    def across(
        self, where: Placement, weights: Array | None
    ) -> Iterator[tuple[int, list[Offset], Any, Any]]:
        """For each way in which a site lies in a motif: its slot, the offsets, a mask, weights."""
        sites, lattice = self.neighbours.sites, where.geometry
        for k, motif in enumerate(where.motifs):
            for slot in range(1 if self.is_anchored else where.arity):
                offsets, is_everywhere = motif.seen_from(slot), where.exists[k].all()
                if is_everywhere and weights is None:
                    yield slot, offsets, True, None
                    continue
                xp, anchors = array_module(sites), shifted_sites(lattice, offsets[0])  # type: ignore[arg-type]
                mask = bool(is_everywhere) or xp.asarray(where.exists[k][anchors])[sites]
                if isinstance(mask, Array) or np.any(mask):
                    factor = None if weights is None else weights[k][xp.asarray(anchors)[sites]]
                    yield slot, offsets, mask if isinstance(mask, Array) else _brief(mask), factor

    def _on_a_lattice(
        self, where: Placement, weights: Array | None, own: Array, summand: Summand
    ) -> Iterator[list[Any]]:
        seen = self.seen()
        for slot, offsets, mask, factor in self.across(where, weights):
            members = [own if k == slot else seen[x] for k, x in enumerate(offsets)]
            yield _scaled(summand(slot, members), mask, factor)

    def _on_edges(
        self, where: Placement, weights: Array | None, own: Array, summand: Summand
    ) -> list[Array]:
        """Such a term is symmetric. Its edges are the first of all."""
        neighbours, count = self.neighbours, where.exists.size
        assert isinstance(neighbours, GraphNeighbours)
        owners, halves = neighbours.rows.owners, jnp.asarray(neighbours.rows.halves)
        own = own if owners is None else take(own, owners)

        def along(direction: Any, other: Array) -> Array:
            edges = halves[direction] >> 1
            mask = count == self.graph.bond_shape[0] or edges < count
            factor = None if weights is None else weights[0][jnp.minimum(edges, count - 1)]
            found = _scaled(summand(0, [own, other]), mask, factor)
            return jnp.stack([jnp.broadcast_to(x, (*np.shape(x)[:-1], len(edges))) for x in found])

        return list(neighbours.total(along))

    def _listed(
        self, where: Placement, weights: Array | None, own: Array, summand: Summand
    ) -> list[Array]:
        neighbours, listed = self.neighbours, jnp.asarray(where.members.reshape(where.arity, -1))
        assert isinstance(neighbours, GraphNeighbours)

        def in_slot(slot: int, table: np.ndarray) -> list[Array]:
            def one(instances: Array) -> list[Array]:
                members = [neighbours.at(sites[instances]) for sites in listed]
                members[slot] = own
                factor = None if weights is None else weights.ravel()[instances]
                return _scaled(summand(slot, members), instances >= 0, factor)

            each = lax.map(one, jnp.asarray(table)[:, neighbours.sites])
            return [x.sum(0, dtype=x.dtype) for x in each]

        found = (in_slot(*numbered) for numbered in enumerate(where.instances_at))
        return [add(column) for column in zip(*found, strict=True)]


def _brief(mask: Any) -> Any:
    return True if np.all(mask) else mask


def _scaled(numbers: Sequence[Any], mask: Any, factor: Array | None) -> list[Any]:
    def scaled(one: Any) -> Any:
        if factor is not None:
            one = one * (on_sites(factor, one) if np.ndim(one) else factor)
        if mask is True:
            return one
        return jnp.where(on_sites(mask, one) if np.ndim(one) else mask, one, 0)

    return list(map(scaled, numbers))


def combined(pieces: Sequence[Piece]) -> Array:
    return add(factor * jnp.asarray(array).astype(float) for factor, array in pieces)
