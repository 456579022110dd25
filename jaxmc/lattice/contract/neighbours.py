"""What some sites see of their neighbours."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxmc._xla import TRUSTED, apart
from jaxmc.lattice.geometry.rows import Rows

Term = Callable[[Any, Array], Array]

_UNROLLED = 8


class Neighbours(NamedTuple):
    """What some sites see, with an entry for each of the graph's directions."""

    values: list[Array]
    """The neighbours' values, with the sites along the last axis."""
    present: list[Array | np.ndarray | bool]
    """A mask of the sites that have a bond there, or simply True or False."""
    own: Array
    """The values of the sites themselves."""
    sites: Array | np.ndarray
    """The flat indices of the sites."""

    def total(self, term: Term = lambda _, value: value) -> Array:
        """The sum of `term(direction, value)` over the bonds of each site.

        On a `Graph`, the directions count a site's bonds, and `direction` is a traced index.

        Args:
            term: From a direction and the neighbour's value there to a term; by default that value.

        Returns:
            The sums, with the sites along the last axis.
        """
        terms = [term(*neighbour) for neighbour in enumerate(self.values)]
        result = jnp.zeros_like(terms[0])
        for one, present in zip(terms, self.present, strict=True):
            if present is not False:
                result += one if present is True else jnp.where(on_sites(present, one), one, 0)
        return result


class OfChains(Neighbours):
    """Each site stands there once for each of some `chains`, which share their model."""

    chains: int = 1


class GraphNeighbours(OfChains):
    """`values` and `present` have a column for each of `rows`, of which a hub has several."""

    rows: Rows
    state: Array
    _slots: np.ndarray | None

    @classmethod
    def of(
        cls, state: Array, rows: Rows, own: Array, sites: Any, slots: np.ndarray | None = None
    ) -> "GraphNeighbours":
        """`rows` is of one group. Its neighbours index `state`, as each site's `slots` do."""
        values: Any = jnp.moveaxis(take(state, rows.neighbours), -2, 0)
        seen = cls(values, jnp.asarray(rows.present), own, sites)  # type: ignore[arg-type]
        seen.rows, seen.state, seen._slots = rows, state, slots
        return seen

    def at(self, sites: Array) -> Array:
        """The values of any flat sites."""
        return take(self.state, sites if self._slots is None else jnp.asarray(self._slots)[sites])

    def showing(self, part: Callable[[Array], Array]) -> "GraphNeighbours":
        return self.of(part(self.state), self.rows, part(self.own), self.sites, self._slots)

    def total(self, term: Term = lambda _, value: value) -> Array:
        neighbours, present = jnp.asarray(self.rows.neighbours), jnp.asarray(self.rows.present)

        def along(direction: Any) -> Array:
            one = term(direction, take(self.state, neighbours[direction]))
            return jnp.where(on_sites(present[direction], one), one, 0)

        first, width = _widened(along(0)), len(present)
        sums = lax.fori_loop(1, width, lambda k, x: x + along(k), first, unroll=width <= _UNROLLED)
        if self.rows.owners is None:
            return sums
        by_row, count = jnp.moveaxis(sums, -1, 0), len(self.sites)
        return jnp.moveaxis(jax.ops.segment_sum(by_row, self.rows.owners, count, True), 0, -1)


class FetchedNeighbours(GraphNeighbours):
    """On a graph without hubs, whose values are at hand."""

    @classmethod
    def among(
        cls, values: Sequence[Array], rows: Rows, own: Array, sites: Any, chains: int
    ) -> GraphNeighbours:
        seen = cls(jnp.stack(values), rows.present, own, sites)  # type: ignore[arg-type]
        seen.rows, seen.chains = rows, chains
        return seen

    def at(self, sites: Array) -> Array:
        """For a neighbour of each site, as all other members of its terms are."""
        found = self.own
        for k, value in enumerate(self.values):
            is_it = self.rows.present[k] & (self.rows.neighbours[k] == sites)
            found = jnp.where(on_sites(is_it, value), value, found)
        return found

    def showing(self, part: Callable[[Array], Array]) -> GraphNeighbours:
        values = [*map(part, self.values)]
        return self.among(values, self.rows, part(self.own), self.sites, self.chains)

    def total(self, term: Term = lambda _, value: value) -> Array:
        return Neighbours.total(self, lambda k, value: _widened(term(k, value)))


def _widened(term: Array) -> Array:
    """Bytes would overflow at a site with many bonds."""
    return jnp.asarray(term, jnp.promote_types(jnp.result_type(term), jnp.int32))


def showing(seen: Neighbours, part: Callable[[Array], Array]) -> Neighbours:
    """With only that part of each value."""
    if isinstance(seen, GraphNeighbours):
        return seen.showing(part)
    return seen._replace(values=list(map(part, seen.values)), own=part(seen.own))


def picked(seen: Neighbours, array: Array, indices: Any) -> Array:
    """`array[..., indices]`, for indices that end with the sites of `seen`."""
    if not isinstance(seen, OfChains) or seen.chains == 1:
        return array[..., indices]
    return apart(lambda x: jnp.repeat(x, seen.chains, -1), array[..., indices[..., :: seen.chains]])


def take(values: Array, indices: Any) -> Array:
    """`values[..., indices]`, for indices that are known to be valid."""
    return values.at[..., indices].get(**TRUSTED)


def on_sites(per_site: ArrayLike, like: Array) -> Array:
    """One number a site, repeated for each component of `like`."""
    return jnp.broadcast_to(per_site, like.shape)
