"""The order of a NumPy array's axes, and names that would collide."""

import itertools

import numpy as np
import pytest

from jaxmc.io.tables.axes import OURS
from tests.helpers import ar1
from tests.io.tables.helpers import saved


def cube(phi, chains=16, steps=300):
    return np.moveaxis(ar1(phi, (2, chains, steps)), 0, -1) * [1, 100] + [5, 0]


@pytest.mark.parametrize("phi", [0.3, 0.99, -0.5])
@pytest.mark.parametrize("shape", [(16, 300), (400, 30)])
def test_the_correlated_axis_is_that_of_the_steps(read, phi, shape):
    ours = cube(phi, *shape)
    for array, order in [(ours, "chains, steps"), (ours.swapaxes(0, 1), "steps, chains")]:
        table = read(saved(np.save, array))
        np.testing.assert_array_equal(table.columns["column 2"], ours[..., 1])
        assert f"({order}, columns): the " in table.notes[0]


def test_an_order_that_the_data_do_not_show_is_announced(read):
    table = read(saved(np.save, cube(0, 300, 16)))
    assert table.columns["column 1"].shape == (300, 16)
    assert "by default" in table.notes[0]
    with pytest.warns(RuntimeWarning, match="either of the first two axes .* give --axes"):
        read(saved(np.save, cube(0.9, 40, 50).cumsum(0)))
    with pytest.warns(RuntimeWarning, match="last axis may be the steps"):
        read(saved(np.save, cube(0.9).swapaxes(1, 2)))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_given_axes_settle_it(read, order):
    ours = cube(0.9)
    table = read(saved(np.save, ours.transpose(order)), axes=",".join(OURS[i] for i in order))
    np.testing.assert_array_equal(table.columns["column 2"], ours[..., 1])
    assert not table.notes


def test_axes_of_a_matrix_and_axes_that_do_not_fit(read):
    matrix = saved(np.save, ar1(0, (5, 3)))
    assert read(matrix, axes="steps,walkers").columns["column 1"].shape == (3, 5)
    assert read(matrix, axes=["chains", "steps"]).columns["column 1"].shape == (5, 3)
    assert len(read(matrix, axes="columns,steps").columns) == 5
    for data, axes, message in [
        (matrix, "steps,chains,columns", r"do not fit the shape \(5, 3\)"),
        (matrix, "steps,steps", "must be steps, with chains, columns or both"),
        (matrix, "chains,columns", "must be steps"),
        ("1.5\n", "steps,chains", "is for .npy and .npz"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(data, axes=axes)


def test_a_matrix_follows_the_array_whose_first_axes_it_shares(read):
    ours = cube(0.9)
    table = read(saved(np.savez, log_prob=ours[..., 0].T, chain=ours.swapaxes(0, 1)))
    assert list(table.columns) == ["log_prob", "chain[0]", "chain[1]"]
    np.testing.assert_array_equal(table.columns["log_prob"], ours[..., 0])


@pytest.mark.parametrize("step", [1, -1])
def test_a_name_in_the_file_comes_before_one_that_is_made_up(read, step):
    v, z = cube(0.9), cube(0.9)[0, :, 0] * (1 + 2j)
    arrays = {"v": v, "v[0]": [7.0], "z": z, "z.real": [8.0]}
    columns = read(saved(np.savez, **dict(list(arrays.items())[::step]))).columns
    assert (columns["v[0]"], columns["z.real"], len(columns)) == (7, 8, 6)
    np.testing.assert_array_equal(columns["v[0] (of v)"], v[..., 0])
    np.testing.assert_array_equal(2 * columns["z.real (of z)"], columns["z.imag"])


def test_asking_for_a_vector_or_its_parts(read):
    data = saved(np.savez, m=ar1(0.9, (2, 2, 3, 300)).transpose(2, 3, 0, 1), mu=[1.5])
    assert len(read(data, columns="m").columns) == 4
    assert list(read(data, columns="m[1,0], mu,m[0,1]").columns) == ["m[1,0]", "mu", "m[0,1]"]
