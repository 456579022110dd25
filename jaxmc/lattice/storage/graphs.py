"""The values of a `Graph`'s sites, which find their neighbours in a table of rows."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.contract.neighbours import GraphNeighbours, take
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.rows import Rows, all_rows, bond_rows, in_even_groups, row_counts
from jaxmc.lattice.storage.sites import Indexed, Sliced
from jaxmc.mcmc.kernel import PyTree

_GROUP_OVERHEAD = 8


def look_at_all(model: Model, graph: Graph, values: Array) -> tuple[Array, PyTree]:
    """From the values of all sites in order."""
    seen = GraphNeighbours.of(values, all_rows(graph), values, np.arange(graph.size))
    return values, model.environment(seen)


@dataclasses.dataclass(frozen=True)
class WholeGraph(Sliced):
    """For updates that do not sweep."""

    graph: Graph
    whole: bool = True

    def look(self, model: Model, state: PyTree, colour: Any = 0) -> tuple[Array, PyTree]:
        return look_at_all(model, self.graph, state[0])


@dataclasses.dataclass(frozen=True)
class GraphGroups(Indexed):
    """A graph's colours differ widely in size, so the large ones are cut into several groups."""

    graph: Graph

    def _colour_groups(self) -> list[np.ndarray]:
        return in_even_groups(self.graph.colours(), _GROUP_OVERHEAD, row_counts(self.graph))

    @functools.cached_property
    def rows(self) -> Rows:
        """Whose neighbours are slots of the state."""
        rows = bond_rows(self.graph, self.tables.sites, self.tables.real)
        return rows._replace(neighbours=self.tables.slots[rows.neighbours])

    def look(self, model: Model, state: Array, group: Any = None) -> tuple[Array, PyTree]:
        if group is None:
            return look_at_all(model, self.graph, self.values(state))
        sites = self.tables.sites
        rows, sites = jax.tree.map(lambda table: jnp.asarray(table)[group], (self.rows, sites))
        own = take(state, group * len(sites) + jnp.arange(len(sites), dtype=jnp.int32))
        seen = GraphNeighbours.of(state, rows, own, sites, self.tables.slots)
        return own, model.environment(seen)
