import functools

import jax
import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

from jaxmc.lattice import Graph, Lattice
from jaxmc.lattice.geometry.rows import has_hubs
from jaxmc.lattice.updates.components import label_components


def least_sites(ends, size):
    graph = coo_array((np.ones(len(ends[0])), tuple(ends)), shape=(size, size))
    _, components = csgraph.connected_components(graph, directed=False)
    return np.unique(components, return_index=True)[1][components]


@pytest.mark.parametrize(
    "lattice", [Lattice((24, 17)), Lattice.triangular((9, 9)), Lattice((300,))]
)
def test_labels_equal_scipys(lattice):
    density = np.linspace(0.1, 1, 40)[:, None, None]
    bonds = np.random.default_rng(0).random((40, len(lattice.stencil), lattice.size)) < density
    found = jax.jit(jax.vmap(lambda open_bonds: label_components(lattice, open_bonds)))(bonds)
    for labels, open_bonds in zip(found, bonds, strict=True):
        ends = np.nonzero(open_bonds)[1], lattice.neighbours()[::2][open_bonds]
        np.testing.assert_array_equal(labels, least_sites(ends, lattice.size))


@pytest.mark.parametrize("hubs", [0, 3])
def test_labels_on_a_graph_equal_scipys(hubs):
    """With sites that have no bond, under no vmap, one and two."""
    random = np.random.default_rng(1)
    pairs = random.integers(200, size=(300, 2))
    pairs[: 40 * hubs, 0] = np.repeat([7, 90, 199][:hubs], 40)
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    graph = Graph(random.permutation(pairs), 203)
    assert has_hubs(graph) == bool(hubs)
    bonds = random.random((12, 1, len(pairs))) < np.linspace(0.1, 1, 12)[:, None, None]
    label = functools.partial(label_components, graph)
    found = jax.jit(jax.vmap(jax.vmap(label)))(bonds.reshape(3, 4, 1, -1)).reshape(12, -1)
    np.testing.assert_array_equal(jax.jit(label)(bonds[5]), found[5])
    for labels, (are_open,) in zip(found, bonds, strict=True):
        np.testing.assert_array_equal(labels, least_sites(graph.bonds()[are_open].T, graph.size))
