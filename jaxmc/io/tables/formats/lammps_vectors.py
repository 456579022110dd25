"""The vector files of LAMMPS's `ave/time`, `ave/chunk`, `ave/histo` and `ave/correlate`.

A frame is a line with the step and a number of rows, and then those rows, each numbered from 1.
"""

import re

import numpy as np

from jaxmc.io.tables.column import Column, Role, Sheet
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_spaced
from jaxmc.io.tables.text.dialect import content

_TITLES = re.compile(r"(?mi)^# *(Timestep) +Number-of-.*\n# *(.*)")


def read(source: Source) -> list[Sheet] | None:
    titles = _TITLES.search(source.head[:1000])
    if not titles and not _has_frames(source.head):
        return None
    lines = [line for line in Passage.whole(source).lines() if content(line[1].rstrip("\n"))]
    if len(lines) < 2:
        raise ValueError("it has no rows of numbers")
    size, width = _size(lines[0]) + 1, len(lines[1][1].split())
    heads = lines[::size]
    if odd := next((head for head in heads[:-1] if _size(head) != size - 1), None):
        raise ValueError(f"line {odd[0]}: the vector's length changes from {size - 1}")
    names = titles[2].split() if titles else []
    names = names if len(names) == width else [f"column {n + 1}" for n in range(width)]
    rows = Passage.of([line for index, line in enumerate(lines) if index % size])
    numbers, *values = read_spaced(rows, source, names)
    frames = len(numbers.chains[0]) // (size - 1)
    if frames < len(heads):
        source.warn(f"the last frame (line {heads[frames][0]}) is cut off, and was dropped")
    if not frames or (_by_frame(numbers, frames, size - 1) != np.arange(1, size)).any():
        raise ValueError(f"its frames do not all have the rows 1 to {size - 1}")
    steps = np.array([[float(line.split()[0]) for _, line in heads[:frames]]])
    columns = [Column(titles[1] if titles else "step", steps, Role.INDEX)]
    for column in values:
        for row, series in enumerate(_by_frame(column, frames, size - 1).T, 1):
            fault = column.fault if np.isnan(series).any() else None
            columns.append(Column(f"{column.name}[{row}]", series[None], fault=fault))
    source.note(f"Each step has a vector of {size - 1} rows, which are counted from 1.")
    return [Sheet(columns)]


def _has_frames(head: str) -> bool:
    """For a file whose titles its user has changed."""
    split = (line.split() for line in head.split("\n", 1000)[:-1] if line.strip()[:1] not in "#")
    top = next(split, [])
    if len(top) < 2 or not top[1].isdecimal() or int(top[1]) < 2:
        return False
    rows, size = [top, *split], int(top[1]) + 1
    frames = [rows[begin : begin + size] for begin in range(0, len(rows) - size + 1, size)]
    numbers = [str(number) for number in range(1, min(size, len(rows)))]
    return len(frames) > 1 and all(
        first[1:2] == top[1:2] and [row[0] for row in rest] == numbers for first, *rest in frames
    )


def _size(line: tuple[int, str]) -> int:
    if not (match := re.match(r"\s*\d+\s+([1-9]\d*)(?!\S)", line[1])):
        raise ValueError(f"line {line[0]}: a step and a number of rows should stand here")
    return int(match[1])


def _by_frame(column: Column, frames: int, rows: int) -> np.ndarray:
    return column.chains[0, : frames * rows].reshape(frames, rows)


FORMAT = Format(read)
