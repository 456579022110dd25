"""Which layout a sweep over unpacked values gets."""

import functools

from jaxmc._memory import require_memory
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.links import AnyGraph
from jaxmc.lattice.geometry.shells import Shells
from jaxmc.lattice.storage.graphs import GraphGroups, WholeGraph
from jaxmc.lattice.storage.shells import ShellGroups
from jaxmc.lattice.storage.sites import Indexed, SiteStorage, Sliced


@functools.lru_cache(maxsize=16)
def choose_storage(graph: AnyGraph, order: str | None) -> SiteStorage:
    """`order` is None for an update that does not sweep."""
    what = f"the neighbour tables of shape {graph.shape}"
    require_memory(200 * graph.size, what, "use a smaller lattice")
    if isinstance(graph, Shells) and order:
        return ShellGroups(graph, order)
    if isinstance(graph, Graph):
        return WholeGraph(graph) if order is None else GraphGroups(graph, order)
    sliced = Sliced(graph, whole=order is None)
    if order is None or (order == "checkerboard" and sliced.is_possible()):
        return sliced
    return Indexed(graph, order)
