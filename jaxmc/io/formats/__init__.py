"""One module for each format, found by being in this folder.

A module has a `NAME`, and a function `read(source)` that returns the file's sheets, or None if the
file is not of its format. A binary format also has `MAGIC`, the ways in which its files begin, and
one whose names lie in other files has `companions(source)`. Text that no module takes is a plain
table. The sheets need only hold what the format itself says: the chains, indices and weights that
names show are found later, for all formats alike.
"""

import functools
import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

from jaxmc.io.column import Sheet
from jaxmc.io.formats import arrays
from jaxmc.io.source import Source
from jaxmc.io.text import read_plain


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
        raise ValueError(f"it is neither {' nor '.join(module.NAME for module in binary)}")
    return read_plain(source)
