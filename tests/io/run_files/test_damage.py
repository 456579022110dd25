"""A damaged run file is refused, or gives what it held."""

import json
import shutil

import h5py
import numpy as np
import pytest

from jaxmc.io.run_files import netcdf
from tests.helpers import command_json, command_refusal

RUN = ["run", "ising", "--shape", "16x16", "--beta", 0.44, "--chains", 4, "--steps", 20]


def as_released(path, old, new):
    """Without checksums, and with some text replaced."""
    with h5py.File(path, "r+") as file:
        assert old in file.attrs["jaxmc"]
        header = json.loads(file.attrs["jaxmc"].replace(old, new))
        del header["sums"], file.attrs["jaxmc_checksum"]
        file.attrs["jaxmc"] = json.dumps(header)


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


@pytest.mark.thorough
def test_a_file_without_checksums_opens_and_is_held_to_its_arrays(capsys, tmp_path):
    command_json(capsys, *RUN, "--out", path := tmp_path / "run.nc")
    expected = command_json(capsys, "analyze", path)
    for index, (old, new) in enumerate([("", ""), ("[0.44]", "[0.54]")]):
        as_released(copy := shutil.copy(path, tmp_path / str(index)), old, new)
        assert command_json(capsys, "analyze", copy) == expected
    as_released(path, '"beta": 0.4', '"beta": 0.5')
    for command in ("analyze", "resume"):
        assert "damaged" in command_refusal(capsys, command, path)
