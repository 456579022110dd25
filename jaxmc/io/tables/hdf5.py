"""Opening the HDF5 files of other programs."""

import contextlib
from collections.abc import Iterable, Iterator

import h5py

from jaxmc.io.tables.source import Source, check_size


@contextlib.contextmanager
def opened(source: Source) -> Iterator[h5py.File]:
    with source.open() as handle:
        try:
            with h5py.File(handle) as file:
                yield file
        except (OSError, KeyError, RuntimeError, OverflowError) as error:
            raise ValueError(f"it is truncated or damaged ({error})") from None


def check_sizes(datasets: Iterable[h5py.Dataset]) -> None:
    """Before they are read: a compressed dataset can be far larger than its file."""
    check_size(sum(dataset.nbytes for dataset in datasets))
