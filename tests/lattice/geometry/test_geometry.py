import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmc.lattice import Lattice
from jaxmc.lattice.geometry.links import Links
from jaxmc.lattice.geometry.shifts import take_joined

DIAGONALS = [(1, 0), (0, 1), (1, 1), (1, -1)]
AXIAL = [(1, 0), (0, 1), (2, 0), (0, 2)]


def assert_proper(graph):
    colours = graph.colours()
    assert not np.any((colours[graph.neighbours()] == colours) & graph.present())


@pytest.mark.parametrize(
    ("lattice", "colours"),
    [
        (Lattice((8, 6, 4)), 2),
        (Lattice((5, 4)), 3),
        (Lattice((5, 5), periodic=False), 2),
        (Lattice.triangular((12, 9)), 3),
        (Lattice.triangular((8, 8)), 4),
        (Lattice.triangular((7, 8), periodic=False), 3),
        (Lattice.honeycomb((5, 7)), 2),
        (Lattice((6, 10), DIAGONALS), 4),
        (Lattice((9, 12), AXIAL), 3),
        (Lattice((101, 103), DIAGONALS), 5),
    ],
)
def test_the_fewest_colours(lattice, colours):
    assert_proper(lattice)
    assert lattice.colours().max() + 1 == colours


@settings(deadline=None, max_examples=40, derandomize=True)
@given(
    st.tuples(st.integers(1, 13), st.integers(1, 13)),
    st.sets(st.sampled_from([*DIAGONALS, *AXIAL, (2, 1), (3, -2)]), min_size=1, max_size=4),
    st.tuples(st.booleans(), st.booleans()),
)
def test_any_stencil_is_coloured_properly(shape, stencil, periodic):
    assert_proper(Lattice(shape, sorted(stencil), periodic=periodic))


@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (2, 3, 2, 4)])
def test_links_of_one_colour_share_no_plaquette(shape):
    assert_proper(Links(Lattice(shape)))


def test_coordination_numbers():
    assert np.all(Lattice.honeycomb((4, 4)).present().sum(0) == 3)
    assert np.all(Lattice.triangular((4, 4)).present().sum(0) == 6)
    assert Lattice((3, 3), periodic=False).present().sum(0).tolist() == [2, 3, 2, 3, 4, 3, 2, 3, 2]


@pytest.mark.parametrize("shape", [(), (0, 4), (4, -1), (4.5, 4), 16, "4x4", (10**5, 10**5)])
def test_bad_shapes_are_refused(shape):
    with pytest.raises((TypeError, ValueError), match="shape"):
        Lattice(shape)


@pytest.mark.parametrize("stencil", [[], [(0, 0)], [(1, 0), (-1, 0)], [(1,)]])
def test_bad_stencils_are_refused(stencil):
    with pytest.raises(ValueError, match="stencil"):
        Lattice((4, 4), stencil)


@pytest.mark.parametrize("shape", [(4, 6), (5, 3), (2, 2, 4), (6, 1)])
@pytest.mark.parametrize("build", [Lattice, lambda shape: Lattice.triangular((6, 3 * shape[-1]))])
def test_colours_are_dealt_out_and_joined_as_by_a_gather(build, shape):
    colours = build(shape).colours()
    values = np.arange(2 * len(colours)).reshape(2, -1)
    sites = [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
    parts = [take_joined([values], own) for own in sites]
    np.testing.assert_array_equal(np.hstack(parts), values[:, np.hstack(sites)])
    if len(set(map(len, sites))) == 1:
        np.testing.assert_array_equal(take_joined(parts, np.argsort(np.hstack(sites))), values)
