"""The graph of the sites that share a term, whose colours a sweep needs."""

import collections
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.cells import Bond, UnitCell, reverse_of
from jaxmc.lattice.geometry.graph import Graph, are_repeats
from jaxmc.lattice.geometry.grid import Lattice, frame_of, has_basis
from jaxmc.lattice.geometry.shells import MANY_NEIGHBOURS, Shells
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.sites import Sliced
from jaxmc.lattice.terms.placing import Placement, bonds_of
from jaxmc.lattice.terms.spaces import Space, UnitVectors
from jaxmc.lattice.terms.term import Term

_MOST_WRITTEN_OUT = 20  # bonds of a site, of all terms together


def interactions(geometry: Geometry, space: Space, terms: Sequence[Term]) -> Geometry:
    """With a bond between any two sites that share a term. The geometry's own come first."""
    joining = [term.where for term in terms if term.where.arity > 1]
    joining.sort(key=lambda one: not one.is_native)
    if isinstance(geometry, Graph):
        return _of_a_graph(geometry, joining)
    assert isinstance(geometry, Lattice)
    classes, occupied = _classes(geometry, joining), terms[0].where.occupied
    if any(term.is_long_ranged for term in terms):
        return Shells(geometry, classes, occupied, is_complete=True)
    of_terms = (x for one in joining for motif in one.motifs for x in bonds_of(geometry, motif))
    are_many = _busiest(classes) > MANY_NEIGHBOURS or _busiest(of_terms) > _MOST_WRITTEN_OUT
    if isinstance(space, UnitVectors) and are_many:
        return Shells(geometry, classes, occupied)
    found = geometry if all(one.is_native for one in joining) else _with_bonds(geometry, classes)
    pairs = [getattr(term.form, "as_matrix", None) for term in terms if term.arity > 1]
    if isinstance(space, UnitVectors) and pairs and all(matrix is not None for matrix in pairs):
        is_sliced = isinstance(choose_storage(found, "checkerboard"), Sliced)
        return found if is_sliced else Shells(geometry, classes, occupied)
    return found


def _busiest(bonds: Iterable[Bond]) -> int:
    """The most that end at one site of a cell."""
    return max(collections.Counter(site for x in bonds for site in x[:2]).values(), default=0)


def _of_a_graph(graph: Graph, joining: Sequence[Placement]) -> Graph:
    if all(one.is_native for one in joining):
        return graph
    ends = (itertools.combinations(one.members[:, 0], 2) for one in joining)
    pairs = np.concatenate([np.stack(pair, 1) for pair in itertools.chain(*ends)])
    return Graph(pairs[~are_repeats(np.sort(pairs))], graph.size)


def _classes(lattice: Lattice, joining: Sequence[Placement]) -> list[Bond]:
    bonds: dict[Bond, Bond] = {}
    for motif in (motif for one in joining for motif in one.motifs):
        for bond in bonds_of(lattice, motif):
            bonds.setdefault(min(bond, reverse_of(bond)), bond)
    return list(bonds.values())


def _with_bonds(lattice: Lattice, bonds: list[Bond]) -> Lattice:
    if not has_basis(lattice):
        return Lattice(lattice.shape, [step for *_, step in bonds], periodic=lattice.periodic)
    cell = UnitCell(*frame_of(lattice), bonds)
    return Lattice(lattice.shape[:-1], periodic=lattice.periodic[:-1], cell=cell)
