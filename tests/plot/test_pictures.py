"""Pictures put sites and waves where they are."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxmc.lattice import Graph, Lattice
from jaxmc.models import Ising
from jaxmc.plot.pictures import draw_configuration, draw_structure_factor


@pytest.mark.parametrize(
    ("grid", "sites", "length"),
    [
        (Lattice.kagome((3, 4)), 36, 1),
        (Lattice.triangular((4, 4)), 16, 1),
        (Lattice.honeycomb((3, 3)), 18, 1),
        (Graph([(0, 1), (1, 2)], coordinates=[[0, 0], [3, 4], [3, 9]]), 3, 5),
    ],
)
def test_bonds_are_drawn_at_their_length(grid, sites, length):
    axes, spins = Figure().subplots(), np.resize([1, -1, -1], grid.shape)
    draw_configuration(axes, Ising(grid, beta=1), spins)
    bonds, points = axes.collections
    np.testing.assert_allclose(
        np.linalg.norm(np.diff(bonds.get_segments(), axis=1), axis=2), length
    )
    np.testing.assert_allclose(points.get_offsets(), grid.positions().reshape(sites, 2))
    np.testing.assert_array_equal(points.get_array(), spins.ravel())


def test_a_crystal_shows_one_layer_of_cells():
    axes, grid = Figure().subplots(), Lattice.pyrochlore((3, 3, 3))
    draw_configuration(axes, Ising(grid, beta=1), np.ones(grid.shape))
    assert len(axes.collections[1].get_offsets()) == 36


def test_a_peak_is_drawn_at_its_wavevector():
    waves = Ising(Lattice.triangular((6, 6)), beta=1).wavevectors()
    values, axes = np.zeros((1, 6, 6)), Figure().subplots()
    values[0, 1, 2] = 1
    draw_structure_factor(axes, np.ones(1), ["beta = 1"], waves, values, values)
    (mesh,) = axes.collections
    ((row, column),) = np.argwhere(mesh.get_array())
    corners = mesh.get_coordinates()[row : row + 2, column : column + 2]
    np.testing.assert_allclose(corners.mean((0, 1)), waves[1, 2], atol=1e-9)
