import jax
import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

from jaxmc.lattice import Lattice
from jaxmc.lattice.updates.components import label_components


@pytest.mark.parametrize(
    "lattice", [Lattice((24, 17)), Lattice.triangular((9, 9)), Lattice((300,))]
)
def test_labels_equal_scipys(lattice):
    density = np.linspace(0.1, 1, 40)[:, None, None]
    bonds = np.random.default_rng(0).random((40, len(lattice.stencil), lattice.size)) < density
    found = jax.jit(jax.vmap(lambda open_bonds: label_components(lattice, open_bonds)))(bonds)
    for labels, open_bonds in zip(found, bonds, strict=True):
        ends = np.nonzero(open_bonds)[1], lattice.neighbours()[::2][open_bonds]
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(lattice.size,) * 2)
        _, expected = csgraph.connected_components(graph, directed=False)
        np.testing.assert_array_equal(labels, np.unique(expected, return_index=True)[1][expected])
