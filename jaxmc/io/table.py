"""`read_table`: series from a user's file, whatever its form."""

import os
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxmc import _checks
from jaxmc.io import netcdf
from jaxmc.io.arrays import MAGIC, components, read_arrays
from jaxmc.io.source import decode, read_bytes
from jaxmc.io.text import read_text

_INDEX_NAME = re.compile(
    r"(time|t|(time|mc|md|n)?[ _]?steps?|iter(ation)?|sweeps?|index|i|n|frame|draw|cycle|sample"
    r"|traj(ectory)?|conf(ig)?|row)([ _]*[(\[/].*|_[fpn]?s)?",
    re.IGNORECASE,
)


class Table(NamedTuple):
    columns: dict[str, np.ndarray]
    """Each as `(chains, steps)`, in float64."""
    indices: list[str]
    """The names of the columns that count steps or time."""


def read_table(
    path: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> Table:
    """Read text, .npy or .npz, gzipped or not, or the traces of a run file; "-" is standard input.

    `decimal` ("." or ",") and `encoding` are needed only where a file is ambiguous. Damage raises a
    `ValueError` with its line and column, and whatever is dropped or doubtful gives a warning.
    """
    label = "standard input" if path == "-" else os.fspath(path)
    if decimal is not None:
        _checks.one_of("decimal", decimal, (".", ","))

    def warn(message: str) -> None:
        _checks.warn(f"{label}: {message}")

    try:
        if is_run_file(path):
            columns = columns_of(netcdf.read(path, only=["posterior"]).groups.get("posterior", {}))
        elif (data := read_bytes(path)).startswith(MAGIC):
            columns = read_arrays(data, warn)
        else:
            columns = read_text(decode(data, encoding, warn), decimal, warn)
        if not columns:
            raise ValueError("it holds no series")
    except ValueError as error:
        named = str(error).startswith(label)
        raise ValueError(str(error) if named else f"{label}: {error}") from None
    indices = [
        name
        for position, (name, values) in enumerate(columns.items())
        if len(columns) > 1 and _is_index(name, values[0], position == 0)
    ]
    if indices:
        _warn_of_repeats(indices[0], columns[indices[0]][0], warn)
    return Table(columns, indices)


def is_run_file(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(netcdf.MAGIC)) == netcdf.MAGIC


def columns_of(traces: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for name, values in traces.items():
        if np.iscomplexobj(values):
            columns |= components(f"{name}.real", values.real)
            columns |= components(f"{name}.imag", values.imag)
        elif values.size:
            columns |= components(name, values)
    return columns


def _is_index(name: str, values: np.ndarray, leading: bool) -> bool:
    """An index rises in even steps; by its name or its place, it may also restart or skip."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    rises = np.diff(values[:100_000])
    usual = np.median(rises)
    even = np.mean(np.abs(rises - usual) <= 0.01 * usual) if usual > 0 else 0
    if _INDEX_NAME.fullmatch(name):
        return bool(np.mean(rises >= 0) >= 0.75 and np.mean(rises > 0) >= 0.4)
    return bool(even >= 0.75 if leading else even == 1 and usual == 1 and values[0] in (0, 1))


def _warn_of_repeats(name: str, values: np.ndarray, warn: Callable[[str], None]) -> None:
    repeated = np.flatnonzero(values[1:] <= np.maximum.accumulate(values)[:-1]) + 1
    if len(repeated):
        warn(
            f"{name} {values[repeated[0]]:.12g} is repeated or out of order at data row "
            f"{repeated[0] + 1}, as after a restart; all {len(repeated)} such rows are kept"
        )
