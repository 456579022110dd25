"""Columns from .npy and .npz data. Nothing is ever unpickled."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable

import numpy as np

from jaxmc.io.source import check_size

MAGIC = (b"\x93NUMPY", b"PK\x03\x04")

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, tokenize.TokenError, NotImplementedError)


def read_arrays(data: bytes, warn: Callable[[str], None]) -> dict[str, np.ndarray]:
    """Each column as `(chains, steps)`."""
    try:
        if data.startswith(MAGIC[0]):
            return _columns(_load(data), None, warn)
        columns: dict[str, np.ndarray] = {}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            for name in archive.namelist():
                if not name.endswith(".npy"):
                    raise ValueError("it is a zip archive but no .npz; save a spreadsheet as CSV")
                array = _load(archive.read(name))
                name = name.removesuffix(".npy")
                if array.ndim and array.dtype.kind in "SU":
                    warn(f"the array {name!r} holds text, and is left out")
                elif array.ndim:  # scalars are parameters, not series
                    columns |= _columns(array, name, warn)
        return columns
    except _DAMAGE as error:
        raise ValueError(f"it is damaged or cut off ({error})") from None


def _load(data: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(data), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded: save plain numbers")
    if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise ValueError(f"it is cut off: there are too few bytes for the shape {shape}")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _columns(
    array: np.ndarray, name: str | None, warn: Callable[[str], None]
) -> dict[str, np.ndarray]:
    if array.dtype.names:
        prefix = f"{name}." if name else ""
        fields = (_columns(array[field], prefix + field, warn) for field in array.dtype.names)
        return {key: column for columns in fields for key, column in columns.items()}
    what = f"the array {name!r}" if name else "the array"
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {array.dtype}, not real numbers")
    if array.size == 0 or array.ndim == 0:
        raise ValueError(f"{what} has the shape {array.shape}, so it holds no series")
    # A table has more rows than columns, and an ensemble more steps than chains.
    if array.ndim == 2:
        is_table = array.shape[0] > array.shape[1]
        if min(array.shape) > 1:
            taken = "(steps, columns)" if is_table else "(chains, steps)"
            warn(
                f"{what} {array.shape} is read as {taken}; (chains, steps, columns) leaves no doubt"
            )
        array = array[None] if is_table else array
    if array.ndim <= 2:
        return {name or "column 1": np.atleast_2d(array).astype(float)}
    if name:
        return components(name, array)
    return {f"column {n}": one for n, one in enumerate(components("", array).values(), 1)}


def components(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    """`(chains, steps, ...)` as columns that are named like `name[0,1]`."""
    columns = {}
    for index in np.ndindex(array.shape[2:]):
        suffix = f"[{','.join(map(str, index))}]" if index else ""
        columns[name + suffix] = array[:, :, *index].astype(float)
    return columns
