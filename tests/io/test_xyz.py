"""Extended XYZ, with ASE on the other side."""

import gzip

import ase.build
import ase.io
import jax
import numpy as np
import pytest

from jaxmc.io import read_xyz, write_xyz
from jaxmc.particles import Box

POINTS = np.random.default_rng(1).random((5, 3)) * (3, 4, 5)
HEAD = 'Lattice="3 0 0 0 4 0 0 0 5"'


@pytest.mark.parametrize("dimensions", [2, 3])
def test_ase_and_we_read_what_we_write(dimensions, tmp_path):
    sides, points = (3, 4, 5)[:dimensions], POINTS[:, :dimensions]
    boxes = Box(sides, points, [1, 0, -1, 0, 1]), Box(sides, points[::-1], [1, 1, 1, 1, -1])
    write_xyz(path := tmp_path / "boxes.xyz", jax.tree.map(lambda *x: np.stack(x), *boxes))
    first, second = ase.io.read(path, ":")
    assert (first.get_chemical_formula(), second.get_chemical_formula()) == ("Ar2Kr2", "Kr4")
    assert first.pbc.tolist() == [True, True, dimensions == 3]
    np.testing.assert_allclose(first.cell.lengths()[:dimensions], sides)
    np.testing.assert_allclose(first.positions[:, :dimensions], points[[0, 1, 3, 4]], atol=1e-8)
    assert read_xyz(path).species.tolist() == [1] * 4
    assert read_xyz(path, 0).species.tolist() == [1, 0, 0, 1]
    np.testing.assert_array_equal(read_xyz(path, 0).coordinates, boxes[0].coordinates[[0, 1, 3, 4]])
    with pytest.raises(FileExistsError):
        write_xyz(path, boxes[0])


def test_we_read_what_ase_writes(tmp_path):
    salt = ase.build.bulk("NaCl", "rocksalt", a=5.6, cubic=True) * (1, 2, 1)
    salt.set_momenta(np.ones((16, 3)))
    salt.positions += 0.25
    salt.info["note"] = "two words"
    ase.io.write(path := tmp_path / "salt.xyz", salt)
    (packed := tmp_path / "salt.xyz.gz").write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_allclose(read_xyz(packed).coordinates, salt.positions, atol=1e-6)
    assert read_xyz(path).species.tolist() == [0, 1] * 8
    assert read_xyz(path, symbols=["Cl", "Na"]).species.tolist() == [1, 0] * 8


@pytest.mark.parametrize(
    "text",
    [
        f"2\r\n{HEAD}\r\nB 1 2 3\r\nA -1 2 3.0d0\r\n\r\n",
        f"\ufeff 2\n{HEAD} Properties=id:I:1:pos:R:3:type:I:1\n7\t1 2 3 1\n8 2 2 3 2\n",
        "2\nlattice = [[3, 0, 0], [0, 4, 0], [0, 0, 5]] pbc=[T, T, T]\nH 1 2 3 0.5\nO 2 2 3 0.5\n",
    ],
)
def test_other_spellings(text, tmp_path):
    (path := tmp_path / "a.xyz").write_bytes(text.encode())
    box = read_xyz(path)
    np.testing.assert_allclose(box.coordinates, [[1, 2, 3], [2, 2, 3]], atol=1e-8)
    assert box.species.tolist() == [0, 1]


def test_a_plain_file_takes_its_sides_and_a_cut_frame_is_left_out(tmp_path):
    (path := tmp_path / "a.xyz").write_text("1\nwater\nO 1 2 3\n2\n\nO 1 1 1\n")
    with pytest.warns(RuntimeWarning, match="last frame is cut off"):
        np.testing.assert_allclose(read_xyz(path, sides=(4, 4, 4)).coordinates, [[1, 2, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("energy 1\n", "line 1 must be a count"),
        (f"2\n{HEAD}\nH 1 2 3\n", "fewer than its 2 particles"),
        ("1\n\nH 1 2 3\n", "no Lattice"),
        (f"1\n{HEAD}\nH 1,5 2 3\n", "line 3 must have 4 columns"),
        (f"1\n{HEAD}\nH nan 2 3\n", "finite coordinates"),
        ('1\nLattice="3 0 0 1 4 0 0 0 5"\nH 1 2 3\n', "must lie along the axes"),
        ('1\nLattice="3 4 5"\nH 1 2 3\n', "nine numbers"),
        (f'1\n{HEAD} pbc="F F F"\nH 1 2 3\n', "must be periodic"),
        (f'2\n{HEAD} pbc="T T F"\nH 1 2 3\nH 1 2 4\n', "not in a plane"),
        (f"1\n{HEAD} Properties=species:S:1\nH\n", "lack pos"),
    ],
)
def test_refusals(text, message, tmp_path):
    (path := tmp_path / "a.xyz").write_text(text)
    with pytest.raises(ValueError, match=f"a.xyz: .*{message}"):
        read_xyz(path)
