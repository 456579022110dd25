"""The layout of a text table: its dialect, its names, and where its rows begin."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxmc.io.tables.meaning.indices import is_index_name
from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text.dialect import Dialect, content, detect, unpadded
from jaxmc.io.tables.text.first_row import first_row, stands_for_a_number
from jaxmc.io.tables.text.headers import column_names, names_after_row_names
from jaxmc.io.tables.text.passage import Passage
from jaxmc.io.tables.text.separators import settle_commas, settle_spaces

_ROW_NAMES = "row"
# R quotes the number of a row, but no other: so a digit follows outside of quotes.
_ROW_OF_R = re.compile(r'"\d+"(?:"[^"\n]*"|[^"\n\d])*+\d')


class Layout(NamedTuple):
    dialect: Dialect
    names: list[str]
    """Empty for a column that has none."""
    offset: int = 0
    """Where the first row begins."""
    header: str | None = None
    labels: frozenset[int] = frozenset()
    """The columns that mostly hold words or nothing."""

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def ends_in_remark(self) -> bool:
        """Whether the last column may hold any number of words, with nothing to delimit them."""
        return self.dialect.delimiter is None and self.width - 1 in self.labels


class Start(NamedTuple):
    dialect: Dialect
    offset: int
    above: list[str]
    rows: list[list[str]]
    """The cells of the first rows."""


def find_start(passage: Passage, source: Source) -> Start:
    sample = passage.sample()
    dialect = detect([line.text for line in sample], source.decimal)
    sample = sample[first_row(passage.text, sample, dialect) :]
    above, lines = passage.text[: sample[0].offset].split("\n"), [line.text for line in sample]
    dialect = settle_spaces(dialect, lines, above, source.warn)
    if source.decimal is None:
        dialect = settle_commas(dialect, lines, above)
    return Start(dialect, sample[0].offset, above, [dialect.cells(line) for line in lines])


def find_layout(
    passage: Passage, start: Start, source: Source, names: list[str] | None = None
) -> Layout:
    dialect, offset, above, rows = start
    width = _width(start)
    header = next((line for line in reversed(above) if content(line)), None)
    if names is None:
        width = _width_after_row_names(passage, start, width, source)
        names = _names(start, width, header, source)
    if names and len(names) != width:
        place = f"line {passage.line_at(offset)}, column {min(width, len(names)) + 1}"
        raise ValueError(f"{place}: the row has {width} values, but the header {len(names)} names")
    return Layout(dialect, names or [""] * width, offset, header, labels_in(rows, dialect, width))


def labels_in(rows: Sequence[Sequence[str]], dialect: Dialect, width: int) -> frozenset[int]:
    odd = [row for row in rows if not all(dialect.are_numbers(row))]
    words = collections.Counter(
        place
        for row in odd
        for place, cell in enumerate(row[:width])
        if not stands_for_a_number(cell, dialect)
    )
    return frozenset(
        place for place, count in words.items() if 2 * count > sum(len(row) > place for row in rows)
    )


def _width(start: Start) -> int:
    dialect, _, above, rows = start
    if dialect.delimiter:
        # Empty cells at the end of the first row are padding, unless they are named or filled.
        filled = min(len(rows[0]), max(len(unpadded(row)) for row in rows))
        delimited = [line for line in above if dialect.delimiter in line]
        named = column_names(delimited, dialect, len(rows[0])) if filled < len(rows[0]) else None
        return max(filled, len(unpadded(named or [])))

    if all(dialect.are_numbers([row[-1] for row in rows])):
        return len(rows[0])
    ends = sorted(_end_of_numbers(row, dialect) for row in rows)
    numbers = ends[len(ends) // 2]
    remarked = any(len(r) > numbers and not stands_for_a_number(r[-1], dialect) for r in rows)
    if column_names(above, dialect, len(rows[0])) and len(set(map(len, rows))) == 1:
        return len(rows[0])
    if remarked and (len(rows[0]) > numbers or column_names(above, dialect, numbers + 1)):
        return numbers + 1
    return len(rows[0])


def _width_after_row_names(passage: Passage, start: Start, width: int, source: Source) -> int:
    """Row names and an empty last column look just like rows that end in a spare delimiter."""
    dialect, offset, above, rows = start
    is_from_r = bool(_ROW_OF_R.match(passage.text, offset))
    if is_from_r and not dialect.delimiter:  # where an empty cell leaves no trace
        rows = [[*row, ""] for row in rows]
    if len(rows[0]) <= width:
        return width
    names = names_after_row_names(above, dialect, rows, len(rows[0]))
    if not names:
        return width
    if dialect.delimiter and (is_from_r or len(names) > width):
        return len(rows[0])
    if not is_index_name(names[0]):
        source.warn(
            f"{names[0]!r} is taken as the name of the first column; if that holds R's row names, "
            "then another column is empty and the names are shifted: add a name before them"
        )
    return width


def _end_of_numbers(row: Sequence[str], dialect: Dialect) -> int:
    return max(
        (i for i, cell in enumerate(row, 1) if stands_for_a_number(cell, dialect)), default=0
    )


def _names(start: Start, width: int, header: str | None, source: Source) -> list[str] | None:
    dialect, _, above, rows = start
    if names := names_after_row_names(above, dialect, rows, width):
        source.note("The header has one name too few, so the first column is taken as row names.")
        return [_ROW_NAMES, *names]
    names = column_names(above, dialect, width)
    if header and not names:
        if dialect.delimiter and len(unpadded(dialect.cells(header))) > 1:
            return unpadded(dialect.cells(header))
        source.warn(f"{header.strip()[:60]!r} does not name {width} columns: taken as a title")
    if header and names and any(dialect.number(name) is not None for name in names):
        source.warn(f"{header.strip()[:60]!r} is taken as the names of the columns")
    return names
