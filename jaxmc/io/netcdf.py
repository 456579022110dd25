"""The container of a run file: a JSON header and groups of arrays, as netCDF4."""

import json
import os
from collections.abc import Collection, Mapping
from typing import Any, BinaryIO, NamedTuple

import h5netcdf
import h5py
import numpy as np

FORMAT = 1
MAGIC = b"\x89HDF\r\n\x1a\n"

Groups = Mapping[str, Mapping[str, np.ndarray]]


class Contents(NamedTuple):
    header: dict[str, Any]
    groups: dict[str, dict[str, np.ndarray]]


def write(
    handle: BinaryIO, header: Mapping[str, Any], groups: Groups, betas: np.ndarray | None
) -> None:
    index = {}
    with h5netcdf.File(handle, "w") as file:
        for name, arrays in groups.items():
            group = file.create_group(name)
            index[name] = [
                _write_array(group, *item, name == "posterior", betas) for item in arrays.items()
            ]
        file.attrs["jaxmc_format"] = FORMAT
        file.attrs["jaxmc"] = json.dumps({**header, "arrays": index})


def _write_array(
    group: Any, name: str, array: np.ndarray, is_trace: bool, betas: np.ndarray | None
) -> list[str]:
    """Returns the array's own name, its name in the file, and its type."""
    array = np.asarray(array)
    stored = "".join(c if c.isprintable() and c != "/" else "_" for c in name).strip() or "_"
    while stored in ("chain", "draw", "beta", ".") or stored in group.variables:
        stored += "_"
    values = array.astype("i1") if array.dtype == bool else array
    values = np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else values
    axes = [f"{stored}_dim_{axis}" for axis in range(values.ndim)]
    if is_trace:
        axes[:2] = "chain", "draw"
        if betas is not None and array.shape[2:3] == betas.shape:
            axes[2] = "beta"
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
            if axis in ("chain", "draw", "beta"):
                group.create_variable(
                    axis, (axis,), data=betas if axis == "beta" else np.arange(size)
                )
    if values.ndim and values.size:
        chunks = _chunks(values)
        variable = group.create_variable(stored, axes, values.dtype, fletcher32=True, chunks=chunks)
        # A few rows at a time, or a trace that is not yet full would be copied whole.
        for row in range(0, len(values), chunks[0]):
            variable[row : row + chunks[0]] = values[row : row + chunks[0]]
    else:
        group.create_variable(stored, axes, data=values)
    return [name, stored, array.dtype.name]


def _chunks(values: np.ndarray) -> tuple[int, ...]:
    """Contiguous pieces of up to a million values."""
    sizes, room = [], 2**20
    for extent in reversed(values.shape):
        sizes.append(max(1, min(extent, room)))
        room //= extent
    return tuple(reversed(sizes))


def read(path: str | os.PathLike[str], *, only: Collection[str] | None = None) -> Contents:
    """The header, with all groups or `only` some."""
    with open(path, "rb") as handle:
        if handle.read(len(MAGIC)) != MAGIC:
            raise ValueError(f"{path} is not a jaxmc run file")
        try:
            with h5py.File(handle) as file:
                version = int(np.ravel(file.attrs.get("jaxmc_format", 0))[0])
                if version == FORMAT:
                    header = json.loads(file.attrs["jaxmc"])
                    groups = {
                        group: {
                            name: _read(file[group][key], dtype) for name, key, dtype in entries
                        }
                        for group, entries in header["arrays"].items()
                        if only is None or group in only
                    }
                    return Contents(header, groups)
        except (OSError, KeyError, RuntimeError, ValueError, OverflowError) as error:
            raise ValueError(f"{path} is truncated or damaged ({error})") from None
    if version:
        raise ValueError(f"{path} has format {version}, newer than this jaxmc's {FORMAT}: upgrade")
    raise ValueError(f"{path} is an HDF5 file, but not a jaxmc run file")


def count_betas(path: str | os.PathLike[str]) -> int:
    """Of a file that `read` has taken: the length of its traces' axis of betas, or 1."""
    with open(path, "rb") as handle, h5py.File(handle) as file:
        return len(file["posterior"].get("beta", [None]))


def _read(dataset: Any, dtype: str) -> np.ndarray:
    values = np.asarray(dataset[...])
    return (
        values.view(dtype)[..., 0]
        if dtype.startswith("complex")
        else values.astype(dtype, copy=False)
    )
