"""The netCDF files of ArviZ and PyMC: the variables of `posterior`, by `chain` and `draw`."""

from typing import Any

import h5py
import numpy as np

from jaxmc.io.run_files import netcdf
from jaxmc.io.tables import hdf5
from jaxmc.io.tables.column import Column, Role, Sheet, components
from jaxmc.io.tables.source import Format, Source

_LEADING = ["chain", "draw"]


def read(source: Source) -> list[Sheet] | None:
    with hdf5.opened(source) as file:
        group = file.get("posterior", file)  # xarray writes a lone dataset at the root
        if netcdf.FORMAT_ATTRIBUTE in file.attrs or not isinstance(group, h5py.Group):
            return None
        variables = {name: one for name, one in group.items() if "draw" in _axes(one)}
        if not variables:
            return None
        hdf5.check_sizes(variables.values())
        if "warmup_posterior" in file:
            source.note("The saved warm-up is left out.")
        if "sample_stats/diverging" in file and (count := np.sum(file["sample_stats/diverging"])):
            source.warn(
                f"{count} draws diverged, which can bias a mean without a sign in its chains"
            )
        return [Sheet([column for item in variables.items() for column in _columns(*item)])]


def _axes(node: Any) -> list[str]:
    if not isinstance(node, h5py.Dataset) or node.is_scale:
        return []
    return [axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in node.dims]


def _columns(name: str, variable: h5py.Dataset) -> list[Column]:
    if variable.dtype.kind not in "biufc" or not variable.size:
        return [Column(name, [], Role.NO_NUMBERS, fault=f"the variable {name!r} holds no numbers")]
    axes, values = _axes(variable), _decoded(variable)
    labels = [_labels(variable, i) for i, axis in enumerate(axes) if axis not in _LEADING]
    if "chain" not in axes:
        axes, values = ["chain", *axes], values[None]
    return components(name, np.moveaxis(values, list(map(axes.index, _LEADING)), [0, 1]), labels)


def _decoded(variable: h5py.Dataset) -> np.ndarray:
    """netCDF may mark missing values, and pack the others into small integers."""
    values, attributes = variable[...], variable.attrs
    for mark in ("_FillValue", "missing_value"):
        if mark in attributes:
            values = np.where(np.isin(values, attributes[mark]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1.0), attributes.get("add_offset", 0.0)
        return values.astype(float) * scale + offset
    return values


def _labels(variable: h5py.Dataset, axis: int) -> list[Any]:
    """The coordinates of an axis, or 0, 1, 2, … if it has none."""
    size = variable.shape[axis]
    for scale in variable.dims[axis].values():
        found = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in scale[...].flat]
        if len(set(found)) == size == len(found):  # an axis without coordinates holds zeros
            return found if size > 1 or found[0] else [0]
    return list(range(size))


FORMAT = Format(read, "a posterior from ArviZ or PyMC", (netcdf.MAGIC,))
