"""emcee's HDF5 back end: a group for each run, whose arrays begin with `(steps, walkers)`."""

import h5py

from jaxmc.io.run_files import netcdf
from jaxmc.io.tables import hdf5
from jaxmc.io.tables.column import Column, Sheet, components
from jaxmc.io.tables.source import Format, Source

_DEFAULT_GROUP = "mcmc"


def read(source: Source) -> list[Sheet] | None:
    with hdf5.opened(source) as file:
        runs: dict[str, h5py.Group] = {}

        def collect(name: str, node: h5py.HLObject) -> None:
            if isinstance(node, h5py.Group) and "chain" in node and "iteration" in node.attrs:
                runs[name] = node

        file.visititems(collect)
        if not runs:
            return None
        hdf5.check_sizes(array for run in runs.values() for array in _arrays(run).values())
        source.note("Each of emcee's walkers is a chain. Its file does not mark a warm-up.")
        return [
            Sheet(_columns(run, "" if len(runs) == 1 or name == _DEFAULT_GROUP else f"{name}."))
            for name, run in runs.items()
        ]


def _arrays(run: h5py.Group) -> dict[str, h5py.Dataset]:
    keys = {"parameter": "chain", "log_prob": "log_prob", "blobs": "blobs"}
    return {name: run[key] for name, key in keys.items() if key in run}


def _columns(run: h5py.Group, prefix: str) -> list[Column]:
    # The arrays have room for all the steps that were planned, and hold zeros beyond the last.
    if not (steps := int(run.attrs["iteration"])):
        return []
    columns = []
    for name, dataset in _arrays(run).items():
        array = dataset[:steps].swapaxes(0, 1)
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        for field, values in fields.items():
            columns += components(prefix + field, values) if values.dtype.kind in "biufc" else []
    return columns


FORMAT = Format(read, "emcee's back end", (netcdf.MAGIC,))
