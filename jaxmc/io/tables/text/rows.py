"""The values of a text table, and the places of its damage."""

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

from jaxmc.io.tables.column import Column, Role
from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text.dialect import ODD_QUOTES, OVERFLOW, SPREADSHEET_ERROR, content, unpadded
from jaxmc.io.tables.text.last_row import end_of_whole_rows
from jaxmc.io.tables.text.layout import Layout
from jaxmc.io.tables.text.passage import Passage

_PIECE = 2**18  # characters parsed at a time: only a piece with something unusual goes the slow way
# NumPy would take a comment to begin in Windows' "1.#INF", or in a spreadsheet's "#N/A".
_FALSE_COMMENT = re.compile(rf"#(?:(?<=[^\s#]#)|{SPREADSHEET_ERROR.pattern[1:]})")
_SUMMARY = re.compile(r"(totals?|sum|mean|averages?|avg|median|std|sd|min|max)\b", re.IGNORECASE)


def read_rows(passage: Passage, layout: Layout, source: Source) -> list[Column]:
    end, faults = end_of_whole_rows(passage, layout, source.warn), dict[int, str]()
    values = _parse_on_disk(passage, end, layout, source)
    if values is None:
        values = np.concatenate(list(_parse_in_pieces(passage, end, layout, faults)))
    table = values.T[:, None]
    return [_column(place, cells, layout, faults.get(place)) for place, cells in enumerate(table)]


def _parse_on_disk(passage: Passage, end: int, layout: Layout, source: Source) -> np.ndarray | None:
    """NumPy reads a file a third faster than a list of its lines, so a clean one is read again."""
    text, begin = passage.text, layout.offset
    is_clean = layout.dialect.decimal == "." and not layout.labels and not text[end:].strip("\n")
    if not (is_clean and passage.ends_the_file and source.path and end - begin > _PIECE):
        return None
    if text.find("#", begin) >= 0 and _FALSE_COMMENT.search(text, begin):
        return None
    path, above = source.path.absolute(), passage.line_at(begin) - 1
    with contextlib.suppress(ValueError, OSError):
        if source.is_on_disk():
            # Latin-1 can skip any header, and a row that is not ASCII then fails.
            values = np.loadtxt(
                path, delimiter=layout.dialect.delimiter, skiprows=above, ndmin=2, encoding="latin1"
            )
            if values.shape[1] == layout.width and source.is_on_disk():  # it may have grown
                return values
    return None


def _parse_in_pieces(
    passage: Passage, end: int, layout: Layout, faults: dict[int, str]
) -> Iterator[np.ndarray]:
    text, begin = passage.text, layout.offset
    lines_before = text.count("\n", 0, begin)
    while begin < end:
        stop = text.find("\n", begin + _PIECE, end) + 1 or end
        piece = text[begin:stop]
        lines = piece.split("\n")
        if (values := _parse_quickly(piece, lines, layout)) is None:
            numbers = passage.numbers[lines_before : lines_before + len(lines)]
            values = _parse_carefully(Passage(piece, numbers), layout, faults)
        yield values
        begin, lines_before = stop, lines_before + len(lines) - 1


def _column(place: int, cells: np.ndarray, layout: Layout, fault: str | None) -> Column:
    where, name = f"column {place + 1}", layout.names[place]
    if place not in layout.labels:
        values = cells.astype(float, copy=False)
        return Column(name or where, values, place=where, has_own_name=bool(name), fault=fault)
    words = np.strings.strip(cells.astype(np.dtypes.StringDType()))
    word = next((w for w in map(str, words[0, :200]) if w and layout.dialect.number(w) is None), "")
    if word:
        holds = f"holds words, such as {word[:40]!r}"
    else:
        holds = "begins with empty cells" if (words != "").any() else "is empty"
    fault = f"the column {name or where!r} {holds}"
    return Column(name or where, words, Role.NO_NUMBERS, where, bool(name), fault)


def _parse_quickly(piece: str, lines: list[str], layout: Layout) -> np.ndarray | None:
    """`(rows, width)`: floats, or objects if some columns hold words."""
    delimiter, decimal, _ = layout.dialect
    if decimal == ",":
        if "." in piece or delimiter == ",":
            return None
        lines = piece.replace(",", ".").split("\n")
    elif "%" in piece:
        lines = re.sub(r"(?<=\d)%(?![\w.+-])", "", piece).split("\n")
    if "#" in piece and _FALSE_COMMENT.search(piece):
        return None
    quote = '"' if '"' in piece else None
    if (quote and ODD_QUOTES.search(piece)) or not re.search(r"(?m)^\s*[^#\s]", piece):
        return None
    with contextlib.suppress(ValueError):
        if not layout.labels:
            values = np.loadtxt(lines, delimiter=delimiter, quotechar=quote, ndmin=2)
            return values if values.shape[1] == layout.width else None
        if not re.search(r"(?m)^\s*[@%!]", piece):  # such a comment could pass for a word
            kinds = [("", "O" if i in layout.labels else "f8") for i in range(layout.width)]
            records = np.loadtxt(lines, kinds, delimiter=delimiter, quotechar=quote, ndmin=1)
            return np.stack([records[field] for field in records.dtype.names or ()], 1)
    return None


def _parse_carefully(piece: Passage, layout: Layout, faults: dict[int, str]) -> np.ndarray:
    """A cell that is no number becomes NaN, and the first of each column goes into `faults`."""
    rows = []
    for number, line in piece.lines():
        line = line.removesuffix("\n")
        if not (row := content(line)) or line == layout.header:  # a restart may repeat the header
            continue
        values: list[float | str] = []
        for place, cell in enumerate(_cells(row, layout, number)):
            value = cell if place in layout.labels else layout.dialect.number(cell)
            if value is None:
                fault = f"line {number}, column {place + 1}: {_what_is_wrong(cell)}"
                if _SUMMARY.match(cell):  # its other cells would pass for samples
                    raise ValueError(f"{fault}: delete the row if it sums up the others")
                faults.setdefault(place, fault)
            values.append(math.nan if value is None else value)
        rows.append(values)
    return np.array(rows, object if layout.labels else float).reshape(-1, layout.width)


def _cells(line: str, layout: Layout, number: int) -> list[str]:
    cells, width = layout.dialect.cells(line), layout.width
    if layout.ends_in_remark and len(cells) >= width - 1:
        return [*cells[: width - 1], " ".join(cells[width - 1 :])]
    if len(cells) > width:
        cells = cells[: max(width, len(unpadded(cells)))]
    if len(cells) == width:
        return cells
    overflows = [place for place, cell in enumerate(cells) if OVERFLOW.fullmatch(cell)]
    if len(overflows) == 1 and len(cells) < width:  # neighbouring fields that overflow run together
        place = overflows[0]
        return cells[:place] + cells[place : place + 1] * (width - len(cells)) + cells[place:]
    for place, cell in enumerate(cells[:width]):
        if place not in layout.labels and layout.dialect.number(cell) is None:
            raise ValueError(f"line {number}, column {place + 1}: {_what_is_wrong(cell)}")
    where = f"line {number}, column {min(len(cells), width) + 1}"
    raise ValueError(f"{where}: the row has {len(cells)} values, not {width}")


def _what_is_wrong(cell: str) -> str:
    if OVERFLOW.fullmatch(cell):
        return (
            f"{cell[:40]!r} is not a number, but a Fortran field that overflowed: widen its format"
        )
    return f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
