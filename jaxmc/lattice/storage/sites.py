"""How a model's values are laid out for a sweep that computes only the sites it updates."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc import variates
from jaxmc._xla import site_total, stored, tallied, totals
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import hints_of
from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import Neighbours, on_sites
from jaxmc.lattice.geometry.links import Links
from jaxmc.lattice.geometry.shifts import is_nearby, take_each_nearby, take_joined
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng.generator import Generator

Update = Callable[[Generator, Array, PyTree], tuple[Array, Sequence[Any], Generator]]
"""From values and their environment to new values, and counts at each site, accepted first."""

ORDERS = ("checkerboard", "typewriter", "random")


@dataclasses.dataclass(frozen=True)
class Sliced:
    """An array for each colour, where every neighbour is a few shifts of one of the others."""

    graph: Any
    """A `Lattice`, or its `Links`."""
    whole: bool = False
    """All sites in one array instead, for updates that do not sweep."""
    order = "checkerboard"

    @property
    def colour_size(self) -> int | None:
        return None if self.whole else len(self.sites[0])

    def _colours(self) -> np.ndarray:
        return np.zeros(self.graph.size, int) if self.whole else self.graph.colours()

    @functools.cached_property
    def sites(self) -> list[np.ndarray]:
        colours = self._colours()
        return [np.flatnonzero(colours == c).astype(np.int32) for c in range(colours.max() + 1)]

    @functools.cached_property
    def _reads(self) -> list[list[tuple[np.ndarray, np.ndarray, Any]]]:
        """For each colour and direction: the neighbours' colours, their places, and a mask."""
        places = np.argsort(np.concatenate(self.sites)) % len(self.sites[0])
        colours, table = self._colours(), self.graph.neighbours()
        present = self.graph.present()

        def read(row: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
            uniform = mask.all() == mask.any()
            return np.unique(colours[row]), places[row], bool(mask[0]) if uniform else mask

        return [list(map(read, table[:, sites], present[:, sites])) for sites in self.sites]

    def is_possible(self) -> bool:
        """Gauge links, or more than four colours, would take too long to compile one by one."""
        if (
            isinstance(self.graph, Links)
            or len(self.sites) > 4
            or len(set(map(len, self.sites))) > 1
        ):
            return False
        reads = (read for colour in self._reads for read in colour)
        return all(len(colours) == 1 and is_nearby(places) for colours, places, _ in reads)

    def store(self, values: Array) -> tuple[Array, ...]:
        return tuple(take_joined([values], sites) for sites in self.sites)

    def values(self, state: tuple[Array, ...]) -> Array:
        return take_joined(state, np.argsort(np.concatenate(self.sites)))

    def neighbours(self, state: PyTree, colour: int) -> Neighbours:
        reads = self._reads[colour]
        values = take_each_nearby(state, [(colours[0], places) for colours, places, _ in reads])
        return Neighbours(values, [mask for *_, mask in reads], state[colour], self.sites[colour])

    def look(self, model: Model, state: PyTree, colour: Any = 0) -> tuple[Array, PyTree]:
        """The values of one colour, and their environment."""
        return state[colour], model.environment(self.neighbours(state, colour))

    def sweep(
        self,
        model: Model,
        update: Update,
        rng: Generator,
        state: tuple[Array, ...],
        back: bool = False,
    ) -> tuple[tuple[Array, ...], Array, Generator]:
        colours, counts = list(state), []
        for colour in visits(len(colours), back):
            seen = self.look(model, colours, colour)
            new, taken, rng = unless_held(model, update, rng, seen, self.sites[colour])
            colours[colour], taken = tallied(new, taken)
            counts.append(taken)
        return tuple(colours), totals(counts[: len(colours)]), rng

    def site_sum(self, state: tuple[Array, ...], term: Callable[[Array], Array]) -> Array:
        return site_total([term(values) for values in state])

    def staggered_sum(self, state: tuple[Array, ...], term: Callable[[Array], Array]) -> Array:
        """For two colours."""
        return site_total([term(state[0]), -term(state[1])])

    def bond_sum(self, model: Model, state: tuple[Array, ...], term: Callable[..., Array]) -> Array:
        if len(state) == 2:  # every bond has one end on the colour that was updated last
            return site_total([term(*self.look(model, state, 1))])
        terms = (term(*self.look(model, state, colour)) for colour in range(len(state)))
        return site_total([add(terms)]) / 2


class _Tables(NamedTuple):
    sites: np.ndarray
    """The site in each slot, as (groups, width). A short group repeats its first site."""
    real: np.ndarray
    slots: np.ndarray


@dataclasses.dataclass(frozen=True)
class Indexed:
    """One array, swept by a loop over groups of sites: the colours, or single sites."""

    graph: Any
    """A `Lattice`, or its `Links`."""
    order: str
    colour_size = None

    def _colour_groups(self) -> list[np.ndarray]:
        colours = self.graph.colours()
        return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]

    @functools.cached_property
    def tables(self) -> _Tables:
        if self.order == "checkerboard":
            sites, real = padded(self._colour_groups())
        else:
            sites = np.arange(self.graph.size, dtype=np.int32)[:, None]
            real = np.ones_like(sites, bool)
        return _Tables(sites, real, np.flatnonzero(real)[np.argsort(sites[real])].astype(np.int32))

    @functools.cached_property
    def _bonds(self) -> tuple[np.ndarray, np.ndarray]:
        """For each direction and slot: the neighbour's slot, and whether a bond leads there."""
        sites, _, slots = self.tables
        return slots[self.graph.neighbours()[:, sites]], self.graph.present()[:, sites]

    def store(self, values: Array) -> Array:
        return values[..., self.tables.sites.ravel()]

    def values(self, state: Array) -> Array:
        return state[..., self.tables.slots]

    def look(self, model: Model, state: Array, group: Any = None) -> tuple[Array, PyTree]:
        """The values of one group, or of all sites, and their environment."""
        tables, (neighbours, masks) = self.tables, self._bonds

        def rows(table: np.ndarray) -> Any:
            return table[..., tables.real] if group is None else jnp.asarray(table)[..., group, :]

        def at(slots: Any) -> Array:
            # Stored, since a gather fused into the update would keep all of it from vectorising.
            taken = state.at[..., slots].get(mode="promise_in_bounds")
            if jnp.iscomplexobj(taken):
                return lax.complex(*stored([taken.real, taken.imag]))
            return stored([taken])[0]

        own = at(rows(np.arange(tables.sites.size, dtype=np.int32).reshape(tables.sites.shape)))
        present = [bool(mask.all()) or rows(mask) for mask in masks]
        seen = Neighbours([at(rows(row)) for row in neighbours], present, own, rows(tables.sites))
        return own, model.environment(seen)

    def sweep(
        self, model: Model, update: Update, rng: Generator, state: Array, back: bool = False
    ) -> tuple[Array, Array, Generator]:
        count, width = self.tables.sites.shape
        groups = visited_groups(count, back)
        if self.order == "random":
            groups, rng = variates.integers(rng, count, below=count)

        def visit(carry: tuple[Array, Generator], group: Array) -> tuple[Any, Array]:
            state, rng = carry
            seen, sites = self.look(model, state, group), jnp.asarray(self.tables.sites)[group]
            new, taken, rng = unless_held(model, update, rng, seen, sites)
            real = jnp.asarray(self.tables.real)[group]
            state = lax.dynamic_update_slice_in_dim(state, new, group * width, -1)
            return (state, rng), jnp.stack([(real * one).sum(dtype=jnp.int32) for one in taken])

        (state, rng), accepted = lax.scan(visit, (state, rng), groups)
        return state, accepted[:count].sum(0, dtype=jnp.int32), rng

    def site_sum(self, state: Array, term: Callable[[Array], Array]) -> Array:
        terms = term(state)
        return jnp.where(on_sites(self.tables.real.ravel(), terms), terms, 0).sum(-1)

    def bond_sum(self, model: Model, state: Array, term: Callable[..., Array]) -> Array:
        return term(*self.look(model, state)).sum(-1) / 2


SiteStorage = Sliced | Indexed


def visits(groups: int, back: bool) -> list[int]:
    """The groups of a sweep in order. One that also comes `back` is reversible."""
    return [*range(groups), *range(groups - 2, -1, -1)] if back else [*range(groups)]


def visited_groups(groups: int, back: bool) -> Array:
    """The same, for a compiled loop."""
    turns = jnp.arange(len(visits(groups, back)), dtype=jnp.int32)
    return jnp.minimum(turns, 2 * groups - 2 - turns) if back else turns


def padded(groups: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One row for each group, a short one repeating itself; and which entries are no repeats."""
    real = np.arange(max(map(len, groups))) < np.array([[len(group)] for group in groups])
    return np.array([np.resize(group, real.shape[1]) for group in groups], np.int32), real


def unless_held(
    model: Model, update: Update, rng: Generator, seen: tuple[Array, PyTree], sites: Any
) -> tuple[Array, Sequence[Any], Generator]:
    new, counts, rng = update(rng, *seen)
    if (held := hints_of(model).held_sites()) is None:
        return new, counts, rng
    stays = held[sites]
    return jnp.where(on_sites(stays, new), seen[0], new), [x * ~stays for x in counts], rng
