"""A damaged run file is refused, or gives what it held."""

import json

import h5py
import numpy as np
import pytest

from jaxmc.io.run_files import netcdf
from tests.helpers import command_refusal
from tests.runs.released import unpacked


def test_one_bit_in_the_description_or_in_a_single_number(tmp_path):
    path, header = tmp_path / "run.nc", {"beta": 0.44}
    groups = {"parameters": {"item_0": np.float64(0.123456789)}}
    with path.open("w+b") as file:
        netcdf.write(file, header, groups, None)
    good = path.read_bytes()
    assert netcdf.read(path).groups == groups
    for found in (b"0.44", groups["parameters"]["item_0"].tobytes()):
        damaged = bytearray(good)
        damaged[good.index(found) + 2] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.nc is .*damaged.*checksum"):
            netcdf.read(path)


def test_a_file_without_checksums_is_held_to_its_arrays(capsys, tmp_path):
    path = unpacked("packed Ising in a field.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        assert "jaxmc_checksum" not in file.attrs
        file.attrs["jaxmc"] = file.attrs["jaxmc"].replace('"beta": 0.3', '"beta": 0.5')
    for command in ("analyze", "resume"):
        assert "damaged" in command_refusal(capsys, command, path)


def test_format_2_needs_its_checksums(tmp_path):
    with (path := tmp_path / "run.nc").open("w+b") as file:
        netcdf.write(file, {}, {}, None)
    with h5py.File(path, "r+") as file:
        del file.attrs["jaxmc_checksum"]
        file.attrs["jaxmc"] = json.dumps({"arrays": {}})
    with pytest.raises(ValueError, match="damaged"):
        netcdf.read(path)
