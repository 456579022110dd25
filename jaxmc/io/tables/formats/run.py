"""The traces of jaxmc's own run files."""

from collections.abc import Mapping

import numpy as np

from jaxmc.io.run_files import netcdf
from jaxmc.io.tables import hdf5
from jaxmc.io.tables.column import Column, Sheet, components
from jaxmc.io.tables.source import Format, Source


def read(source: Source) -> list[Sheet] | None:
    if not netcdf.is_run_file(source.given):
        with hdf5.opened(source) as file:
            if netcdf.FORMAT_ATTRIBUTE not in file.attrs:
                return None
        raise ValueError("a run file must be given by its name, and unpacked")
    groups = netcdf.read(source.given, only=["posterior", "learned"]).groups
    if "learned" in groups:
        raise ValueError(
            "the records of a multicanonical run or a population need their weights, so they are "
            "no plain columns: analyze this file alone and whole, or use jaxmc.load(path).estimate"
        )
    return [Sheet(columns_of(groups.get("posterior", {})))]


def columns_of(traces: Mapping[str, np.ndarray]) -> list[Column]:
    return [column for name, x in traces.items() if x.size for column in components(name, x)]


FORMAT = Format(read, "a jaxmc run file", (netcdf.MAGIC,))
