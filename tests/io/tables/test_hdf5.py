"""The HDF5 files of other programs, and awkward names and types in our own."""

import gzip
import json

import h5netcdf
import h5py
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

from jaxmc.io import read_table
from jaxmc.io.run_files import netcdf
from jaxmc.io.tables import source
from tests.helpers import ar1

X = np.moveaxis(ar1(0.5, (2, 3, 6)), 0, -1)


def test_a_posterior_as_arviz_writes_it(read, tmp_path):
    path = tmp_path / "trace.nc"
    variables = {
        "theta": (("chain", "draw", "school"), X),
        "bare": (("k", "draw", "chain"), X.T),
        "weight": (("chain", "draw"), X[..., 0] > 0),
        "packed": (("chain", "draw"), np.where(X[..., 0] > 0, 2.5, np.nan)),
    }
    coordinates = {"chain": range(3), "draw": range(6), "school": ["Choate", "St. Paul's"]}
    posterior = xarray.Dataset(variables, coordinates)
    packing = {"packed": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    posterior.to_netcdf(path, group="posterior", engine="h5netcdf", encoding=packing)
    posterior.to_netcdf(path, "a", group="warmup_posterior", engine="h5netcdf")
    expected = {"theta[Choate]": X[..., 0], "theta[St. Paul's]": X[..., 1]}
    expected |= {"bare[0]": X[..., 0], "bare[1]": X[..., 1]}
    expected |= {name: variables[name][1] for name in ("weight", "packed")}
    for table in (read_table(path), read(gzip.compress(path.read_bytes()))):
        np.testing.assert_equal(table.columns, expected)
        assert table.notes == ["The saved warm-up is left out."]

    statistics = xarray.Dataset({"diverging": (("chain", "draw"), np.eye(3, 6, dtype=bool))})
    statistics.to_netcdf(path, "a", group="sample_stats", engine="h5netcdf")
    with pytest.warns(RuntimeWarning, match="3 draws diverged"):
        read_table(path)
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(path.read_bytes()[:2000])


def test_emcees_back_end_ends_at_its_last_step(tmp_path, monkeypatch):
    path, planned = tmp_path / "chain.h5", np.pad(X.swapaxes(0, 1), ((0, 4), (0, 0), (0, 0)))
    with h5py.File(path, "w") as file:
        file["mcmc/chain"], file["mcmc/log_prob"] = planned, planned[..., 1]
        file["mcmc/blobs"] = planned[..., 0].copy().view([("prior", float)])
        file["mcmc/accepted"], file["pilot/chain"] = np.ones(3), planned[..., :1]
        file["mcmc"].attrs["iteration"], file["pilot"].attrs["iteration"] = 6, 2
    expected = {"parameter[0]": X[..., 0], "parameter[1]": X[..., 1], "log_prob": X[..., 1]}
    expected |= {"prior": X[..., 0], "pilot.parameter[0]": X[:, :2, 0]}
    np.testing.assert_equal(read_table(path).columns, expected)
    monkeypatch.setattr(source, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit"):
        read_table(path)


def test_any_other_hdf5_file_is_refused(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = X
    with pytest.raises(ValueError, match=r"but not .* ArviZ .* emcee.* nor a jaxmc run file"):
        read_table(tmp_path / "other.h5")


AWKWARD = {
    "v": X,
    "v_dim_2": X[..., 0] + 100,
    "v[0]": X[..., 0] + 200,
    "coarse": X[..., 0].astype(jnp.bfloat16),
}


def assert_holds(path, arrays):
    found = netcdf.read(path).groups["posterior"]
    assert list(found) == list(arrays)
    for name, array in arrays.items():
        assert (found[name].dtype, found[name].tobytes()) == (array.dtype, array.tobytes())


@pytest.mark.parametrize("step", [1, -1])
def test_a_run_file_keeps_any_name_and_type(read, tmp_path, step):
    path, arrays = tmp_path / "run.nc", dict(list(AWKWARD.items())[::step])
    arrays |= {"_nc4_non_coord_v": X[..., 1], "draw": X[..., 1].astype(jnp.float8_e4m3fn)}
    arrays |= {"half": X.astype("f2"), "nibble": X.astype(jnp.int4)}
    with open(path, "w+b") as file:
        netcdf.write(file, {}, {"posterior": arrays}, None)
    assert_holds(path, arrays)
    columns = read_table(path).columns
    with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as dataset:
        for name in ("v_dim_2", "v[0]", "coarse"):
            np.testing.assert_equal(
                [columns[name], dataset[name]], [arrays[name].astype(float)] * 2
            )
    np.testing.assert_array_equal(columns["v[0] (of v)"], X[..., 0])
    with pytest.raises(ValueError, match="given by its name, and unpacked"):
        read(gzip.compress(path.read_bytes()))


def test_a_released_file_with_such_names_and_types_opens(tmp_path):
    """The release named axes without regard to variables, and wrote bfloat16 as raw bytes."""
    with h5netcdf.File(tmp_path / "run.nc", "w") as file:
        group = file.create_group("posterior")
        group.dimensions = dict(zip(["chain", "draw", "v_dim_2"], X.shape, strict=True))
        for name, array in AWKWARD.items():
            group.create_variable(name, list(group.dimensions)[: array.ndim], data=array)
        index = [[name, name, array.dtype.name] for name, array in AWKWARD.items()]
        file.attrs.update(jaxmc_format=1, jaxmc=json.dumps({"arrays": {"posterior": index}}))
    assert_holds(tmp_path / "run.nc", AWKWARD)
