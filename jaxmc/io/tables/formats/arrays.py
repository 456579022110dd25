"""Columns from .npy and .npz data. Nothing is ever unpickled."""

import io
import math
import tokenize
import zipfile
import zlib

import numpy as np

from jaxmc.io.tables.axes import EMCEES, OURS, arranged, is_in_sequence
from jaxmc.io.tables.column import Column, Role, Sheet, components
from jaxmc.io.tables.source import Format, Source, check_size

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, tokenize.TokenError, NotImplementedError)


def read(source: Source) -> list[Sheet]:
    loaded = load_all(source.data)
    arrays = [field for item in loaded.items() for field in _fields(*item)]
    numeric = [array for _, array in arrays if not _fault(array)]
    if source.axes and not any(_fits(source.axes, array) for array in numeric):
        shapes = ", ".join(dict.fromkeys(str(array.shape) for array in numeric))
        raise ValueError(f"the axes {','.join(source.axes)} do not fit the shape {shapes}")
    cubes = [array for array in numeric if array.ndim > 2]
    orders = {
        shape: _order([cube for cube in cubes if cube.shape[:2] == shape], source)
        for shape in dict.fromkeys(cube.shape[:2] for cube in cubes)
    }
    columns = []
    for name, array in arrays:
        what = f"the array {name!r}" if name else "the array"
        if fault := _fault(array):
            columns.append(Column(name, [], Role.NO_NUMBERS, fault=f"{what} {fault}"))
        else:
            axes = orders.get(array.shape[:2]) or _order_of_flat(array, what, source)
            columns += _columns(name, arranged(array, axes))
    return [Sheet(columns, may_be_weighted=True)]


def load_all(data: bytes) -> dict[str, np.ndarray]:
    try:
        if data.startswith(FORMAT.magic[0]):
            return {"": _load(data)}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise ValueError("it is a zip archive but no .npz; save a spreadsheet as CSV")
            arrays = {k.removesuffix(".npy"): _load(archive.read(k)) for k in archive.namelist()}
    except _DAMAGE as error:
        raise ValueError(f"it is damaged or cut off ({error})") from None
    return {name: array for name, array in arrays.items() if array.ndim}  # scalars are parameters


def _load(data: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(data), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return np.empty((0,) if shape else (), object)
    if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise ValueError(f"it is cut off: there are too few bytes for the shape {shape}")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _fields(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if not array.dtype.names:
        return [(name, array)]
    prefix = f"{name}." if name else ""
    return [one for field in array.dtype.names for one in _fields(prefix + field, array[field])]


def _fault(array: np.ndarray) -> str | None:
    if array.dtype.hasobject:
        return "holds pickled objects (save plain numbers: pickles are never loaded)"
    if array.dtype.kind not in "biufc":
        return "holds text" if array.dtype.kind in "SU" else f"holds {array.dtype}, not numbers"
    return None if array.size and array.ndim else f"has the shape {array.shape}"


def _fits(axes: tuple[str, ...], array: np.ndarray) -> bool:
    return array.ndim == len(axes) or (array.ndim > len(axes) and "columns" in axes)


def _order(cubes: list[np.ndarray], source: Source) -> tuple[str, ...]:
    """Of arrays with three or more axes, that agree in the first two."""
    if source.axes and _fits(source.axes, cubes[0]):
        return source.axes
    first, second = (is_in_sequence(cubes, axis) for axis in (0, 1))
    axes = EMCEES if first and not second else OURS
    reading = f"shape {cubes[0].shape} is read as ({', '.join(axes)})"
    if first and second:
        source.warn(
            f"the {reading}, but either of the first two axes may be the steps: give --axes"
        )
    elif first or second:
        source.note(
            f"The {reading}: the {'first' if first else 'second'} axis is correlated (--axes)."
        )
    elif cubes[0].shape[-1] > max(cubes[0].shape[:-1]) and is_in_sequence(cubes[:1], -1):
        source.warn(f"the {reading}, but the last axis may be the steps: give --axes")
    else:
        source.note(f"The {reading}, by default: no axis shows correlations (--axes).")
    return axes


def _order_of_flat(array: np.ndarray, what: str, source: Source) -> tuple[str, ...]:
    if source.axes and _fits(source.axes, array):
        return source.axes
    if array.ndim == 1:
        return ("steps",)
    # A table has more rows than columns, and an ensemble more steps than chains.
    axes = ("steps", "columns") if array.shape[0] > array.shape[1] else ("chains", "steps")
    if min(array.shape) > 1:
        source.warn(f"{what} {array.shape} is read as ({', '.join(axes)}); --axes leaves no doubt")
    return axes


def _columns(name: str, array: np.ndarray) -> list[Column]:
    if name:
        return components(name, array)
    return [
        Column(f"column {number}", column.chains, has_own_name=False)
        for number, column in enumerate(components("", array), 1)
    ]


FORMAT = Format(read, "a NumPy array", (b"\x93NUMPY", b"PK\x03\x04"))
