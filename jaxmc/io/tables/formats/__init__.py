"""One module for each format, found by being in this folder.

A module defines `FORMAT`, a `Format`. Text that no format takes is a plain table. The sheets need
only hold what the format itself says: the chains, indices and weights that names show are found
later, for all formats alike.
"""

import functools
import importlib
import pkgutil
from pathlib import Path

from jaxmc.io.run_files import netcdf
from jaxmc.io.tables.column import Sheet
from jaxmc.io.tables.formats import arrays
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import read_plain


@functools.cache
def _formats() -> list[Format]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}").FORMAT for name in names]


def companions(source: Source) -> list[Path]:
    """The files beside this one that describe it, and hold no samples."""
    return [path for one in _formats() for path in one.companions(source)]


def read_sheets(source: Source) -> list[Sheet]:
    with source.open() as file:
        beginning = file.read(64)
    binary = [one for one in _formats() if beginning.startswith(one.magic)]
    if source.axes and not beginning.startswith(arrays.FORMAT.magic):
        raise ValueError("--axes is for .npy and .npz files; this one says what its axes are")
    for candidate in binary or [one for one in _formats() if not one.magic]:
        if (sheets := candidate.read(source)) is not None:
            return sheets
    if binary:
        kind = "an HDF5" if beginning.startswith(netcdf.MAGIC) else "a binary"
        raise ValueError(f"it is {kind} file, but not {', nor '.join(one.name for one in binary)}")
    return read_plain(source)
