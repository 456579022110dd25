"""`read_gauge` and `write_gauge`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmc._checks import one_of, whole_number
from jaxmc._memory import require_memory
from jaxmc.io.gauge import ildg, nersc
from jaxmc.io.gauge.links import OFF_THE_GROUP, distance_from_group
from jaxmc.io.run_files import atomic
from jaxmc.io.tables.source import read_bytes

_ILDG_SUFFIXES = (".ildg", ".lime")


def read_gauge(path: str | os.PathLike[str], *, shape: Sequence[int] | None = None) -> np.ndarray:
    """The links of a NERSC or an ILDG file, as a position of `models.Gauge`.

    The content tells the format. The checksum is verified, and so are the plaquette and the link
    trace of a NERSC header.

    Args:
        path: The file.
        shape: The four extents, for an ILDG file that holds only the record of its links.

    Returns:
        An array `(x, y, z, t, 4, n, n)` at the file's precision. Time is the last of the lattice's
        axes, so the Polyakov loop in time is `model.polyakov_loop(links, axis=3)`.
    """
    label = os.fspath(path)
    if shape is not None:
        if np.shape(shape) != (4,):
            raise ValueError(f"shape must be the four extents x, y, z and t, not {shape!r}")
        shape = tuple(whole_number("each extent of shape", extent, least=1) for extent in shape)
    try:
        data = memoryview(_content(Path(path)))
        if not (nersc.is_nersc(data) or ildg.is_lime(data)):
            raise ValueError("it is neither a NERSC file, with BEGIN_HEADER, nor ILDG, in LIME")
        links = ildg.read(data, label, shape) if ildg.is_lime(data) else nersc.read(data, label)
        if shape not in (None, links.shape[:4]):
            raise ValueError(f"its lattice is {links.shape[:4]}, and not {shape}")
        _require_group(links)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    return links


def _content(path: Path) -> bytes:
    """Unlike a table, a plain file may have any size that fits."""
    with path.open("rb") as file:
        if file.peek(2)[:2] == b"\x1f\x8b" and path.is_file():
            return read_bytes(path)
        require_memory(3 * path.stat().st_size, f"the links of {path}", "use a larger machine")
        return file.read()


def write_gauge(
    path: str | os.PathLike[str], links: Any, format: str | None = None, *, overwrite: bool = False
) -> None:
    """Write SU(n) links in four dimensions, with their checksum and at their own precision.

    Args:
        path: The file.
        links: One position of `models.Gauge`, whose axes are taken as x, y, z and t.
        format: "nersc" or "ildg". By default ILDG if the name ends in .ildg or .lime, else NERSC.
        overwrite: Whether the file may exist. It is replaced only once the new one is whole.
    """
    file, links = Path(path).resolve(), np.asarray(links)
    usual = "ildg" if Path(path).suffix.lower() in _ILDG_SUFFIXES else "nersc"
    is_ildg = one_of("format", usual if format is None else format, ("nersc", "ildg")) == "ildg"
    n = links.shape[-1] if links.ndim else 0
    if links.shape[4:] != (4, n, n) or n < 2 or not links.size or links.dtype.kind not in "fc":
        raise ValueError(
            "these formats hold one SU(n) field in four dimensions, of the shape "
            f"(x, y, z, t, 4, n, n), and not {links.dtype} of the shape {links.shape}"
        )
    links = links.astype("c8" if np.finfo(links.dtype).bits <= 32 else "c16", copy=False)
    _require_group(links)
    with atomic.locked(file):
        if file.is_dir() or (file.exists() and not overwrite):
            raise FileExistsError(f"{os.fspath(path)} exists: choose another name, or overwrite")
        atomic.replace(
            file,
            lambda out: ildg.write(out, links, file.name) if is_ildg else nersc.write(out, links),
            what="the file",
        )


def _require_group(links: np.ndarray) -> None:
    if not (distance := distance_from_group(links)) < OFF_THE_GROUP:
        raise ValueError(
            f"the links are not in SU({links.shape[-1]}): one is off by {distance:.2g}"
        )
