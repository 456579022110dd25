"""Boxes of particles as extended XYZ, which ASE and OVITO open.

A frame is a count, a line of `key=value` pairs, and a line for each particle.
"""

import operator
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmc._checks import warn
from jaxmc.io.run_files import atomic
from jaxmc.io.tables.source import decode, read_bytes
from jaxmc.particles.box import Box, each_box

_SYMBOLS = ("Ar", "Kr", "Xe", "Ne", "He", "Rn")
_PAIR = re.compile(r"""(\w+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[\s*\[.*?\]\s*\]|\[[^]]*\]|\S+)""")
_NAMES_OF_SPECIES = ("species", "element", "type", "z")
_SLANT = 1e-6


class _Frame(NamedTuple):
    first: int
    """The index of the line with its count."""
    lines: list[str]


def write_xyz(
    path: str | os.PathLike[str],
    boxes: Box,
    symbols: Sequence[str] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write one box, or a frame for each of a batch, such as `run.positions`.

    Args:
        path: The file.
        boxes: In two dimensions they lie in the plane z = 0, which is not periodic.
        symbols: The name of each species. ASE takes only elements; by default Ar, Kr, Xe and so on.
        overwrite: Whether the file may exist. It is replaced only once the new one is whole.
    """
    content, file = encoded(boxes, symbols), Path(path).resolve()
    with atomic.locked(file):
        if file.is_dir() or (file.exists() and not overwrite):
            raise FileExistsError(f"{os.fspath(path)} exists: choose another name, or overwrite")
        atomic.replace(file, lambda out: out.write(content), what="the file")


def encoded(boxes: Box, symbols: Sequence[str] | None = None) -> bytes:
    if not isinstance(boxes, Box):
        raise TypeError(f"XYZ holds a particles.Box, not {type(boxes).__name__}")
    kinds = int(np.max(np.asarray(boxes.species), initial=0)) + 1
    names = _checked_symbols(_SYMBOLS[:kinds] if symbols is None else symbols)
    if len(names) < kinds:
        raise ValueError(f"there are {kinds} species, so give as many symbols")
    lines = []
    for box in each_box(boxes):
        flat = 3 - len(box.sides)
        cell = np.diag([*np.asarray(box.sides, float), *[1.0] * flat]).ravel().tolist()
        lines += [
            str(len(box.species)),
            f'Lattice="{" ".join(map(repr, cell))}" Properties=species:S:1:pos:R:3 '
            f'pbc="T T {"TF"[flat]}" species_order="{" ".join(names)}"',
        ]
        points = np.pad(box.coordinates, ((0, 0), (0, flat))).tolist()
        for kind, point in zip(box.species, points, strict=True):
            lines.append(" ".join([names[kind], *(f"{x:.12g}" for x in point)]))
    return "\n".join([*lines, ""]).encode()


def _checked_symbols(symbols: Sequence[str]) -> list[str]:
    names = [symbols] if isinstance(symbols, str) else list(symbols)
    if len(set(names)) < len(names) or not all(re.fullmatch(r"[\w+-]+", str(x)) for x in names):
        raise ValueError(f"symbols must be different single words, not {symbols!r}")
    return list(map(str, names))


def read_xyz(
    path: str | os.PathLike[str],
    frame: int = -1,
    *,
    symbols: Sequence[str] | None = None,
    sides: ArrayLike | None = None,
) -> Box:
    """Read one frame of an XYZ file, which may be compressed by gzip.

    Its box must have right angles, and be periodic. It has two dimensions if `pbc` is "T T F".

    Args:
        path: The file.
        frame: Which one, from 0; or from the end, if it is negative.
        symbols: The names of the species 0, 1 and so on. By default they are those that jaxmc
            wrote, or else in the order in which they first appear; numbers are in rising order.
        sides: Of the box, for a plain file that has no `Lattice`.

    Returns:
        A `particles.Box`, to pass to `Fluid` as its box and to `sample` as `init`.
    """
    label = os.fspath(path)
    try:
        text = decode(read_bytes(path), None, lambda message: None)
        frames = list(_frames(text, label))
        if not frames:
            raise ValueError("it is empty")
        if not -len(frames) <= operator.index(frame) < len(frames):
            raise ValueError(f"it has {len(frames)} whole frames, and no frame {frame}")
        return _box(frames[frame], symbols, sides)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None


def _frames(text: str, label: str) -> Iterator[_Frame]:
    lines, at = text.rstrip().split("\n"), 0
    is_ended = text.rstrip(" \t").endswith("\n")
    while at < len(lines):
        if not (word := lines[at].strip()):
            at += 1
            continue
        if not (word.isascii() and word.isdecimal()):
            raise ValueError(f"line {at + 1} must be a count of particles, not {word[:40]!r}")
        if (end := at + 2 + int(word)) > len(lines):
            if not any(line.strip() for line in lines[:at]):
                raise ValueError(f"it is cut off: it has fewer than its {word} particles")
            warn(f"{label}: its last frame is cut off, and is left out")
            return
        if end == len(lines) and not is_ended:
            warn(f"{label}: its last line has no end, and may be cut off")
        yield _Frame(at, lines[at + 1 : end])
        at = end


def _box(frame: _Frame, symbols: Sequence[str] | None, sides: Any) -> Box:
    header = {key.lower(): x.strip("\"'") for key, x in _PAIR.findall(frame.lines[0])}
    name, first, width = _columns(header.get("properties", "species:S:1:pos:R:3"))
    names, points = [], np.zeros((len(frame.lines) - 1, 3))
    for k, line in enumerate(frame.lines[1:]):
        try:
            words = line.split()
            if len(words) < width:
                raise ValueError
            points[k] = [_number(word) for word in words[first : first + 3]]
        except ValueError:
            raise ValueError(
                f"line {frame.first + 3 + k} must have {width} columns, with finite coordinates, "
                f"not {line.strip()[:60]!r}"
            ) from None
        names.append("" if name is None else words[name])
    sides = _sides(header) if sides is None else Box(sides).sides
    if len(sides) == 2 and points.size and np.ptp(points[:, 2]) > _SLANT * np.max(sides):
        raise ValueError("its box is periodic along two axes, but its particles are not in a plane")
    found = list(dict.fromkeys(names))
    if symbols is not None:
        order = _checked_symbols(symbols)
    elif {*found} <= {*(written := header.get("species_order", "").split())}:
        order = written
    else:
        order = sorted(found, key=int) if all(map(str.isdecimal, found)) else found
    if unknown := {*found} - {*order}:
        raise ValueError(f"it has {min(unknown)!r}, which is not among the symbols {order}")
    return Box(sides, points[:, : len(sides)], np.array(list(map(order.index, names)), int))


def _number(word: str) -> float:
    if not np.isfinite(number := float(word.lower().replace("d", "e").replace("_", " "))):
        raise ValueError
    return number


def _columns(properties: str) -> tuple[int | None, int, int]:
    """That of the species, the first of the coordinates, and how many there are."""
    fields, starts, width = properties.lower().split(":"), {}, 0
    if len(fields) % 3 or not all(map(str.isdecimal, fields[2::3])):
        raise ValueError(f"its Properties must be like species:S:1:pos:R:3, not {properties!r}")
    for name, count in zip(fields[::3], map(int, fields[2::3]), strict=True):
        starts[name, count], width = width, width + count
    if ("pos", 3) not in starts:
        raise ValueError(f"its Properties lack pos:R:3: {properties!r}")
    species = next((starts[x, 1] for x in _NAMES_OF_SPECIES if (x, 1) in starts), None)
    return species, starts["pos", 3], width


def _sides(header: dict[str, str]) -> np.ndarray:
    if "lattice" not in header:
        raise ValueError('it has no Lattice="..." for its box: add one, or give sides in Python')
    try:
        cell = np.reshape([*map(_number, re.findall(r"[^][{}\s,]+", header["lattice"]))], (3, 3))
    except ValueError:
        raise ValueError(f"its Lattice must be nine numbers, not {header['lattice']!r}") from None
    flags = re.findall(r"\w+", header.get("pbc", "T T T").upper())
    periodic = [word in ("T", "TRUE", "1") for word in flags * (3 if len(flags) == 1 else 1)]
    if periodic not in ([True, True, True], [True, True, False]):
        raise ValueError(f"its box must be periodic, or flat with T T F, not {header['pbc']!r}")
    cell = cell[: sum(periodic)]
    sides = np.diagonal(cell)
    if (
        not (sides > 0).all()
        or abs(cell - sides[:, None] * np.eye(*cell.shape)).max() > _SLANT * sides.max()
    ):
        raise ValueError(f"its Lattice must lie along the axes, and cannot be {cell.tolist()}")
    return sides
