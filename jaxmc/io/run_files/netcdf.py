"""The container of a run file: a JSON header and groups of arrays, as netCDF4."""

import json
import os
import zlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, BinaryIO, NamedTuple

import h5netcdf
import h5py
import jax.numpy as jnp
import numpy as np

from jaxmc import compat
from jaxmc.io.run_files.atomic import unchanging
from jaxmc.results.export import SHARED_AXES, beta_labels, trace_axes, unused

FORMAT = 2
MAGIC = b"\x89HDF\r\n\x1a\n"
FORMAT_ATTRIBUTE = "jaxmc_format"
TRACE = "posterior"
_HEADER, _CHECKSUM = "jaxmc", "jaxmc_checksum"

_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, OverflowError)
_GROWS_FROM_BYTES, _MOST_DRAWS = 2**20, 2**14
_UNCACHED = {"rdcc_nbytes": 0}  # each chunk is written once

Groups = Mapping[str, Mapping[str, np.ndarray]]


class Contents(NamedTuple):
    header: dict[str, Any]
    groups: dict[str, dict[str, np.ndarray]]
    betas: int
    """The length of the traces' axis of betas, or 1."""


def write(
    handle: BinaryIO, header: Mapping[str, Any], groups: Groups, betas: np.ndarray | None
) -> None:
    units = header.get("units", {})
    with h5netcdf.File(handle, "w", **_UNCACHED) as file:
        for name, arrays in groups.items():
            group, keys = file.create_group(name), _keys(arrays)
            grows = name == TRACE and can_grow(arrays)
            for key, array in zip(keys, map(np.asarray, arrays.values()), strict=True):
                values = _in_a_type_of_netcdf(array)
                axes = [unused(f"{key}_dim_{axis}", keys) for axis in range(values.ndim)]
                if name == TRACE:
                    axes[: array.ndim] = trace_axes(key, array.shape, betas, keys)
                _write_array(group, key, values, axes, betas, grows)
            for key in units.keys() & group.variables.keys() if name == TRACE else ():
                group.variables[key].attrs["units"] = units[key]
        file.attrs[FORMAT_ATTRIBUTE] = FORMAT
        file.attrs.update(_attributes(header, groups))


def _attributes(header: Mapping[str, Any], groups: Groups) -> dict[str, Any]:
    """HDF5's own checksums cover neither text, nor single numbers, nor where a chunk lies."""
    sums = {name: _sum_of_words(arrays) for name, arrays in groups.items()}
    text = json.dumps({**header, "arrays": _index(groups), "sums": sums})
    return {_HEADER: text, _CHECKSUM: zlib.crc32(text.encode())}


def _sum_of_words(arrays: Mapping[str, np.ndarray]) -> int:
    """A checksum that takes no longer than reading a trace from memory."""
    total = 0
    for array in map(np.asarray, arrays.values()):
        for part in (array.real, array.imag) if np.iscomplexobj(array) else [array]:
            values = _in_a_type_of_netcdf(part)
            total += int(
                values.view(f"u{values.itemsize}").sum(dtype=f"u{max(values.itemsize, 4)}")
            )
    return total % 2**32


def can_grow(trace: Mapping[str, np.ndarray]) -> bool:
    """A small trace is as quickly written again, and then takes less room."""
    sizes = [array.nbytes for array in trace.values()]
    return sum(sizes) >= _GROWS_FROM_BYTES and all(sizes)


def update(handle: BinaryIO, header: Mapping[str, Any], groups: Groups) -> bool:
    """Turn an earlier file of this run into what `write` would give, if only its trace is shorter.

    Of the trace, only the new draws are written.
    """
    index = _index(groups)
    with h5py.File(handle, "r+", **_UNCACHED) as file:
        draws = file.get(f"{TRACE}/draw")
        if draws is None or draws.maxshape != (None,):
            return False
        if json.loads(file.attrs[_HEADER])["arrays"] != index:
            return False
        done = len(draws)
        changes = [
            (file[name][key], name == TRACE, np.asarray(groups[name][own]))
            for name, entries in index.items()
            for own, key, _ in entries
        ]
        if any(not grows and x.shape[: new.ndim] != new.shape for x, grows, new in changes):
            return False
        total = next(iter(groups[TRACE].values())).shape[1]
        draws.resize(total, 0)
        draws[done:] = np.arange(done, total)
        for stored, grows, new in changes:
            if grows:
                stored.resize(total, 1)
                _write_rows(stored, _in_a_type_of_netcdf(new[:, done:]), stored.chunks[0], done)
            elif new.size:
                stored[...] = _in_a_type_of_netcdf(new)
        for name, value in _attributes(header, groups).items():
            file.attrs.modify(name, value)
    return True


def _index(groups: Groups) -> dict[str, list[list[str]]]:
    """Each array's own name, the one that it has in the file, and its type."""
    return {
        name: [
            [own, key, np.asarray(array).dtype.name]
            for key, (own, array) in zip(_keys(arrays), arrays.items(), strict=True)
        ]
        for name, arrays in groups.items()
    }


def _keys(names: Iterable[str]) -> list[str]:
    """The names that arrays have in the file."""
    keys: list[str] = []
    for name in names:
        key = "".join(c if c.isprintable() and c != "/" else "_" for c in name).strip() or "_"
        keys.append(unused(key.replace(compat.BESIDE_AN_AXIS, "_"), [*keys, *SHARED_AXES, "."]))
    return keys


def _write_array(
    group: Any, key: str, values: np.ndarray, axes: list[str], betas: np.ndarray | None, grows: bool
) -> None:
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            is_open = grows and axis == "draw"
            group.dimensions[axis] = None if is_open else size
            if is_open:
                group.resize_dimension(axis, size)
            if axis in SHARED_AXES:
                labels = beta_labels(betas) if betas is not None and axis == "beta" else range(size)
                chunks = {"chunks": (_MOST_DRAWS,)} if is_open else {}
                group.create_variable(axis, (axis,), data=np.array(labels), **chunks)
    if values.ndim and values.size:
        sizes = _growing_chunks(values.shape) if grows else _chunks(values.shape, 2**20)
        variable = group.create_variable(key, axes, values.dtype, fletcher32=True, chunks=sizes)
        _write_rows(variable, values, sizes[0], 0)
    else:
        group.create_variable(key, axes, data=values)


def _write_rows(variable: Any, values: np.ndarray, count: int, first_draw: int) -> None:
    """A few at a time, or a trace that is not yet full would be copied whole."""
    draws = [slice(first_draw, first_draw + extent) for extent in values.shape[1:2]]
    for row in range(0, len(values), count):
        variable[slice(row, min(row + count, len(values))), *draws] = values[row : row + count]


def _in_a_type_of_netcdf(array: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(array):
        return np.stack([array.real, array.imag], -1)
    if jnp.issubdtype(array.dtype, jnp.floating) and array.itemsize < 4:
        return array.astype("f4")
    return array if array.dtype.kind in "iuf" else array.astype("i1")  # bool, or JAX's int4


def _growing_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Of few draws, since an update writes the last chunk of every chain again."""
    chains, draws, *rest = shape
    return _chunks((chains, int(np.clip(draws // 16, 1, _MOST_DRAWS)), *rest), 2**18)


def _chunks(shape: tuple[int, ...], room: int) -> tuple[int, ...]:
    """Contiguous pieces of up to `room` values."""
    sizes = []
    for extent in reversed(shape):
        sizes.append(max(1, min(extent, room)))
        room //= extent
    return tuple(reversed(sizes))


def read(path: str | os.PathLike[str], *, only: Collection[str] | None = None) -> Contents:
    """The header, with all groups or `only` some, as the present format has them."""
    with unchanging(path) as handle:
        if handle.read(len(MAGIC)) != MAGIC:
            raise ValueError(f"{path} is not a jaxmc run file")
        try:
            with h5py.File(handle) as file:
                version = int(np.ravel(file.attrs.get(FORMAT_ATTRIBUTE, 0))[0])
                if 0 < version <= FORMAT:
                    header = _checked_header(file, version)
                    groups = {
                        group: {name: _read(file[group], *stored) for name, *stored in entries}
                        for group, entries in header["arrays"].items()
                        if only is None or group in only
                    }
                    for group in groups.keys() & header.get("sums", {}):
                        if _sum_of_words(groups[group]) != header["sums"][group]:
                            raise ValueError(f"its group {group} does not match its checksum")
                    if version == 1:
                        compat.from_format_1(header, groups)
                    return Contents(header, groups, len(file.get("posterior/beta", [None])))
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged ({error})") from None
    if version:
        raise ValueError(f"{path} has format {version}, newer than this jaxmc's {FORMAT}: upgrade")
    raise ValueError(f"{path} is an HDF5 file, but not a jaxmc run file")


def _checked_header(file: h5py.File, version: int) -> dict[str, Any]:
    text = file.attrs[_HEADER]
    header = json.loads(text)
    is_due = compat.has_checksums(header, version, _CHECKSUM in file.attrs)
    if is_due and np.ravel(file.attrs[_CHECKSUM])[0] != zlib.crc32(text.encode()):
        raise ValueError("its description does not match its checksum")
    return header


def is_run_file(path: str | os.PathLike[str]) -> bool:
    """An HDF5 file too damaged to tell counts as one, so that `read` names the damage."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as handle:
        if handle.read(len(MAGIC)) != MAGIC:
            return False
        try:
            with h5py.File(handle) as file:
                return FORMAT_ATTRIBUTE in file.attrs
        except _DAMAGE:
            return True


def _read(group: Any, key: str, dtype: str) -> np.ndarray:
    values = compat.stored_array(group, key, dtype)
    if dtype.startswith("complex"):
        return values.view(dtype)[..., 0]
    return values.astype(dtype, copy=False)
