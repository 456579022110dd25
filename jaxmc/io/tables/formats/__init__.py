"""One module for each format, found by being in this folder.

A module has a function `read(source)` that returns the file's sheets, or None if the file is not of
its format. Text that no module takes is a plain table. The sheets need only hold what the format
itself says: the chains, indices and weights that names show are found later, for all formats alike.

A binary format also has a `NAME` for messages, and `MAGIC`, the ways in which its files begin. A
format that keeps its names in other files has `companions(source)`.
"""

import functools
import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

from jaxmc.io.run_files import netcdf
from jaxmc.io.tables.column import Sheet
from jaxmc.io.tables.formats import arrays
from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text import read_plain


@functools.cache
def _formats() -> list[ModuleType]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def companions(source: Source) -> list[Path]:
    """The files beside this one that describe it, and hold no samples."""
    finders = [one.companions for one in _formats() if hasattr(one, "companions")]
    return [path for find in finders for path in find(source)]


def read_sheets(source: Source) -> list[Sheet]:
    with source.open() as file:
        beginning = file.read(64)
    binary = [one for one in _formats() if beginning.startswith(getattr(one, "MAGIC", ()))]
    if source.axes and not beginning.startswith(arrays.MAGIC):
        raise ValueError("--axes is for .npy and .npz files; this one says what its axes are")
    for module in binary or [one for one in _formats() if not hasattr(one, "MAGIC")]:
        if (sheets := module.read(source)) is not None:
            return sheets
    if binary:
        kind = "an HDF5" if beginning.startswith(netcdf.MAGIC) else "a binary"
        raise ValueError(f"it is {kind} file, but not {', nor '.join(one.NAME for one in binary)}")
    return read_plain(source)
