"""The layout of a text table: its dialect, its names, and where its rows begin."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxmc.io.dialect import Dialect, content, detect, may_be_thousands, unpadded
from jaxmc.io.headers import column_names, made_distinct, split_names

_SAMPLE_LINES = 200
_TWO_INTEGERS = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


class Layout(NamedTuple):
    dialect: Dialect
    names: list[str]
    offset: int
    """Where the first row begins."""
    header: str | None
    labels: set[int]
    """The columns that hold words."""

    @property
    def width(self) -> int:
        return len(self.names)


class _Line(NamedTuple):
    number: int
    offset: int
    text: str


def find_layout(text: str, decimal: str | None, warn: Callable[[str], None]) -> Layout:
    sample = list(itertools.islice((x for x in _lines(text) if content(x.text)), _SAMPLE_LINES))
    dialect = detect([content(line.text) for line in sample], decimal)
    first = _first_row(text, sample, dialect)
    above = text[: first.offset].split("\n")
    lines = [content(line.text) for line in sample if line.number >= first.number]
    if decimal is None:
        dialect = _settle_commas(dialect, [dialect.cells(line) for line in lines], above)
    rows = [dialect.cells(line) for line in lines[:20]]
    # Empty cells at the end of the first row are padding, unless other rows fill them.
    width = min(len(rows[0]), max(len(unpadded(row)) for row in rows))

    header = next((line for line in reversed(above) if content(line)), None)
    names = column_names(above, dialect, width)
    if header and not names:
        if dialect.delimiter and len(unpadded(dialect.cells(header))) > 1:
            names = unpadded(dialect.cells(header))
        else:
            warn(f"{header.strip()[:60]!r} does not name {width} columns: taken as a title")
    if names and len(names) != width:
        place = f"line {first.number}, column {min(width, len(names)) + 1}"
        raise ValueError(f"{place}: the row has {width} values, but the header {len(names)} names")
    if header and names and any(dialect.number(name) is not None for name in names):
        warn(f"{header.strip()[:60]!r} is taken as the names of the columns")
    names = made_distinct(names or [""] * width)
    labels = {
        index
        for index, cells in enumerate(zip(*rows, strict=False))
        if all(cell[:1].isalpha() and dialect.number(cell) is None for cell in cells)
    }
    for index in sorted(labels):
        warn(f"the column {names[index]!r} holds words, and is left out")
    return Layout(dialect, names, first.offset, header, labels)


def _lines(text: str) -> Iterator[_Line]:
    for number, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), 1):
        yield _Line(number, match.start(), match[0])


def _first_row(text: str, sample: list[_Line], dialect: Dialect) -> _Line:
    """The first line of data, even a damaged one, which must not pass for a title or a header."""
    rows = [dialect.cells(content(line.text)) for line in sample]
    numeric = [[dialect.number(cell) is not None for cell in row if cell] for row in rows]
    if not any(map(any, numeric)):
        raise ValueError("it has no rows of numbers")
    whole = [index for index, row in enumerate(numeric) if all(row)]
    if not whole:  # some column holds words
        return sample[
            next(i for i, row in enumerate(numeric) if sum(row) == max(map(sum, numeric)))
        ]
    first = whole[0]
    if first + 1 < len(rows) and rows[first][0] == "" and rows[first + 1][0] == "0":
        return sample[first + 1]  # pandas numbers the columns of an unnamed frame: ",0,1"

    def is_damaged_row(index: int) -> bool:
        joined = "".join(rows[index])
        if len(rows[index]) != len(rows[index + 1]) or not joined.strip("-=_"):
            return False
        if not any(map(str.isalpha, joined)):
            return True
        # "time, 0.1, 0.2" may be names, but only if nothing above it is.
        above = text[: sample[index].offset].split("\n")
        may_name = joined[0].isalpha() and not column_names(above, dialect, len(rows[index]))
        return 2 * sum(numeric[index]) >= len(numeric[index]) and not may_name

    while first and is_damaged_row(first - 1):
        first -= 1
    return sample[first]


def _settle_commas(dialect: Dialect, rows: list[list[str]], above: list[str]) -> Dialect:
    """Refuse to guess what a comma means where the file does not show it."""
    if dialect.decimal == "," and dialect.delimiter != ";" and (cell := may_be_thousands(rows)):
        advice = "give --decimal , if it marks decimals, or else remove it"
        raise ValueError(f"the comma in {cell!r} may mark thousands: {advice}")
    pairs = [row for row in rows if len(row) > 1]
    if dialect != Dialect(",", ".") or not all(
        _TWO_INTEGERS.fullmatch(",".join(row)) for row in pairs
    ):
        return dialect
    header = next((line for line in reversed(above) if re.search(r"\w", line)), "")
    if "," in header and split_names(header, dialect, 2):
        return dialect
    if len(header.lstrip("# ").split()) == 1 or any(re.match(r"0\d", row[1]) for row in pairs):
        return Dialect(";", ",")
    strides = {int(b[0]) - int(a[0]) for a, b in itertools.pairwise(pairs)}
    if len(pairs) > 2 and len(strides) == 1 and strides.pop() > 0:
        return dialect
    raise ValueError(
        f"{','.join(pairs[0])!r} may be one number or two: give --decimal , or --decimal ."
    )
