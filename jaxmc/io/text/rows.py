"""The values of a text table, or the place of its damage."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from jaxmc.io.dialect import SPREADSHEET_ERROR, content, unpadded
from jaxmc.io.layout import Layout, find_layout

_PIECE = 2**18  # characters parsed at a time: only a piece with something unusual goes the slow way


def read_text(text: str, decimal: str | None, warn: Callable[[str], None]) -> dict[str, np.ndarray]:
    """Each column as `(1, steps)`."""
    layout = find_layout(text, decimal, warn)
    begin, end = layout.offset, _end_of_whole_rows(text, layout, warn)
    parts = []
    while begin < end:
        stop = text.find("\n", begin + _PIECE, end) + 1 or end
        values = _parse_quickly(text[begin:stop], layout)
        parts.append(_parse_carefully(text, begin, stop, layout) if values is None else values)
        begin = stop
    columns = np.concatenate(parts).T[:, None]
    return {name: columns[i] for i, name in enumerate(layout.names) if i not in layout.labels}


def _parse_quickly(piece: str, layout: Layout) -> np.ndarray | None:
    delimiter, decimal = layout.dialect
    if decimal == ",":
        if "." in piece or delimiter == ",":
            return None
        piece = piece.replace(",", ".")
    # NumPy would take a comment to begin in Windows' "1.#INF", or in a spreadsheet's "#N/A".
    if "#" in piece and (re.search(r"[^\s#]#", piece) or SPREADSHEET_ERROR.search(piece)):
        return None
    if layout.labels or not re.search(r"(?m)^\s*[^#\s]", piece):
        return None
    with contextlib.suppress(ValueError):
        values = np.loadtxt(piece.split("\n"), delimiter=delimiter, ndmin=2)
        if values.shape[1] == layout.width:
            return values
    return None


def _parse_carefully(text: str, begin: int, end: int, layout: Layout) -> np.ndarray:
    rows = []
    for index, line in enumerate(text[begin:end].split("\n"), 1):
        row = content(line)
        if row and line != layout.header:  # a restarted job may repeat its header
            try:
                rows.append(_parse_row(row, layout))
            except ValueError as error:
                number = text.count("\n", 0, begin) + index
                raise ValueError(f"line {number}, {error}") from None
    return np.array(rows, float).reshape(-1, layout.width)


def _parse_row(line: str, layout: Layout) -> list[float]:
    cells = layout.dialect.cells(line)
    if len(cells) > layout.width:
        cells = cells[: max(layout.width, len(unpadded(cells)))]
    values = []
    for column, cell in enumerate(cells[: layout.width], 1):
        if (value := 0.0 if column - 1 in layout.labels else layout.dialect.number(cell)) is None:
            fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise ValueError(f"column {column}: {fault}")
        values.append(value)
    if len(cells) != layout.width:
        column = min(len(cells), layout.width) + 1
        raise ValueError(f"column {column}: the row has {len(cells)} values, not {layout.width}")
    return values


def _end_of_whole_rows(text: str, layout: Layout, warn: Callable[[str], None]) -> int:
    """Leave out a last row that a killed job did not finish."""
    end = len(text)
    while text[end - 1] in "\n\0":
        end -= 1
    begin = text.rfind("\n", 0, end) + 1
    if begin <= layout.offset or not (row := content(text[begin:end])):
        return end
    *whole, last = cells = layout.dialect.cells(row)
    if None in map(layout.dialect.number, whole) or not re.fullmatch(r"[-+\d.,eEdD]*", last):
        return end
    cut_off = len(cells) < layout.width
    if len(cells) == layout.width and "\n" not in text[end:]:
        above = text[max(layout.offset, begin - 2**16) : begin].split("\n")[-21:]
        others = [layout.dialect.cells(content(line))[-1] for line in above if content(line)]
        cut_off = layout.dialect.number(last) is None or _lacks_digits(last, others)
    if not cut_off:
        return end
    number = text.count("\n", 0, begin) + 1
    warn(f"the last row (line {number}) is cut off, and was dropped")
    return begin


def _lacks_digits(cell: str, others: list[str]) -> bool:
    """Whether `cell` lacks decimals, or an exponent, that the `others` of its column all have."""

    def decimals(text: str) -> int:
        return len(match[0]) if (match := re.search(r"[.,].*", text)) else 0

    if not others:
        return False
    exponents = [bool(re.search(r"[eEdD]", text)) for text in (cell, *others)]
    counts = [decimals(text) for text in others]
    slack = 0 if min(counts) == max(counts) else 2  # a free format drops trailing zeros
    return decimals(cell) < min(counts) - slack or (all(exponents[1:]) and not exponents[0])
