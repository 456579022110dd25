"""Unit cells: the built-in ones against their known geometry."""

import numpy as np
import pytest

from jaxmc.lattice import Lattice, UnitCell
from jaxmc.lattice.geometry.faces import find_faces
from jaxmc.lattice.geometry.grid import bond_vectors, frame_of

# The coordination, the length of a bond, and the triangles at a site.
CRYSTALS = {
    "triangular": ((5, 6), 6, 1, 6),
    "honeycomb": ((4, 5), 3, 1, 0),
    "kagome": ((4, 5), 4, 1, 2),
    "bcc": ((3, 4, 3), 8, 3**0.5 / 2, 0),
    "fcc": ((3, 4, 3), 12, 0.5**0.5, 24),
    "pyrochlore": ((3, 4, 3), 6, 2**0.5 / 4, 6),
}


def pairs_of(lattice):
    pairs = lattice.bonds().reshape(-1, 2)
    return pairs[pairs[:, 0] >= 0]


@pytest.mark.parametrize("name", CRYSTALS)
def test_a_built_in_lattice_has_its_known_neighbours(name):
    shape, coordination, length, triangles = CRYSTALS[name]
    lattice = getattr(Lattice, name)(shape)
    first, second = pairs_of(lattice).T
    joined = np.zeros((lattice.size, lattice.size), int)
    np.add.at(joined, (first, second), 1)
    joined += joined.T
    assert joined.max() == 1
    assert (joined.sum(0) == coordination).all()
    assert (lattice.degrees() == coordination).all()
    assert (np.diag(joined @ joined @ joined) == 2 * triangles).all()
    assert (lattice.colours()[first] != lattice.colours()[second]).all()
    vectors = bond_vectors(lattice)[lattice.bonds()[..., 0] >= 0]
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), length)


@pytest.mark.parametrize("name", CRYSTALS)
def test_open_edges_leave_just_the_pairs_at_the_distance_of_a_bond(name):
    shape, _, length, _ = CRYSTALS[name]
    lattice = getattr(Lattice, name)(shape, periodic=False)
    points = lattice.positions().reshape(lattice.size, -1)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    near = np.argwhere(np.triu(distances < 1.001 * length, 1))
    assert sorted(map(sorted, pairs_of(lattice).tolist())) == near.tolist()


def test_a_number_of_shells_gives_a_class_for_each_length():
    lattice = Lattice((5, 5, 5), cell=UnitCell(np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], bonds=3))
    exists = lattice.bonds()[..., 0] >= 0
    classes = np.broadcast_to(lattice.bond_classes(), lattice.bond_shape)[exists]
    lengths = np.linalg.norm(bond_vectors(lattice)[exists], axis=1)
    np.testing.assert_allclose(lengths, np.sqrt([0.75, 1, 2])[classes])
    assert (2 * np.bincount(classes) / lattice.size).tolist() == [8, 6, 12]


@pytest.mark.parametrize(
    ("lattice", "perimeters"),
    [
        (Lattice((4, 3)), {4: 12}),
        (Lattice((4, 3), periodic=False), {4: 6}),
        (Lattice((4, 3), periodic=(True, False)), {4: 8}),
        (Lattice.triangular((4, 3)), {3: 24}),
        (Lattice.honeycomb((4, 3)), {6: 12}),
        (Lattice.kagome((4, 3)), {3: 24, 6: 12}),
    ],
)
def test_faces(lattice, perimeters):
    faces = find_faces(lattice)
    found = np.unique((faces.tails != faces.heads).sum(0), return_counts=True)
    assert dict(zip(*found, strict=True)) == perimeters


def test_crossing_bonds_and_three_dimensions_have_no_faces():
    assert find_faces(Lattice((4, 4), [(1, 0), (0, 1), (1, 1), (1, -1)])) is None
    assert find_faces(Lattice((4, 4, 4))) is None
    assert frame_of(Lattice((4, 4, 4)))[0].shape == (3, 3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: UnitCell([[1, 0], [2, 0]]), "linearly independent"),
        (lambda: UnitCell([[1, np.nan]]), "finite"),
        (lambda: UnitCell(np.eye(2), [[0, 0, 0]]), "2 coordinates"),
        (lambda: UnitCell(np.eye(2), [[0, 0], [1, 0]]), "same place"),
        (lambda: UnitCell(np.eye(2), bonds=[(0, 0, (0, 0))]), "to itself"),
        (lambda: UnitCell(np.eye(2), bonds=[(0, 0, (1, 0)), (0, 0, (-1, 0))]), "its reverse"),
        (lambda: UnitCell(np.eye(2), bonds=[(0, 1, (1, 0))]), "at most 0"),
        (lambda: UnitCell(np.eye(2), bonds=[(0, 0, (1,))]), "2 steps"),
        (lambda: UnitCell(np.eye(2), bonds=[(0, 0, (1, 0))], classes=[1]), "count from 0"),
        (lambda: Lattice.pyrochlore((4, 4)), "3 dimensions"),
        (lambda: Lattice((1, 4), cell=UnitCell(np.eye(2))), "to itself"),
    ],
)
def test_a_bad_cell_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def neighbours_by_shell(cell):
    return (2 * np.bincount(cell.classes) / len(cell.basis)).tolist()


def honeycomb(third, unit=2.46):
    axes = unit * np.array([[1, 0], [-0.5, 3**0.5 / 2]])
    return UnitCell(axes, np.array([[third, 1 - third], [1 - third, third]]) @ axes, bonds=2)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e12])
def test_shells_are_the_same_in_any_unit_and_with_four_decimals(unit):
    bcc = UnitCell(2.87 * unit * np.eye(3), [[0] * 3, [1.435 * unit] * 3], bonds=3)
    assert neighbours_by_shell(bcc) == [8, 6, 12]
    with pytest.warns(Warning, match="count as one shell"):
        assert neighbours_by_shell(honeycomb(0.3333, unit)) == [3, 6]


def test_shells_that_are_nearly_equal_are_named():
    with pytest.warns(RuntimeWarning, match="shells 1 and 2 have the nearly equal lengths 1.4"):
        honeycomb(0.333)
    with pytest.warns(RuntimeWarning, match="1 and 1.005, and the second is left out"):
        UnitCell([[1, 0], [0, 1.005]])
