"""Commas, spaces and line ends that may stand either between cells or inside one."""

import itertools
import re
from collections.abc import Callable, Sequence

from jaxmc.io.tables.text.dialect import ODD_QUOTES, Dialect, may_be_thousands
from jaxmc.io.tables.text.headers import column_names, rises, split_names
from jaxmc.io.tables.text.passage import Passage

_TWO_INTEGERS = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_CELL = r'(?:"(?:[^"]|""){0,500}+"|[^",;\t\n]*+)'
_ROW_OF_SEVERAL_LINES = re.compile(
    rf"^(?!#)(?={ODD_QUOTES.pattern}){_CELL}(?:[,;\t]{_CELL})++$", re.MULTILINE
)
_NO_BREAK = "\xa0\u202f\u2009"
_APOSTROPHES = "'’"
_MARKS = re.compile(f"[{_NO_BREAK}{_APOSTROPHES}]")
_MARKED_THOUSANDS = re.compile(rf"(?<![\w.])[1-9]\d{{0,2}}(?:{_MARKS.pattern}\d{{3}})+(?!\d)")
_BETWEEN_NUMBERS = re.compile(rf"\d[{_NO_BREAK}]+[-+]?\d")


def with_whole_cells(passage: Passage) -> Passage:
    return _without_thousands_marks(_without_quoted_line_ends(passage))


def _without_quoted_line_ends(passage: Passage) -> Passage:
    """They move to the end of their row, so that the lines below keep their numbers."""
    if not ODD_QUOTES.search(passage.text, 0, passage.text.rfind('"') + 1):
        return passage

    def in_one_line(row: re.Match[str]) -> str:
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n")

    return Passage(_ROW_OF_SEVERAL_LINES.sub(in_one_line, passage.text), passage.numbers)


def _without_thousands_marks(passage: Passage) -> Passage:
    """Take no-break spaces and apostrophes out of numbers, unless the spaces part columns."""
    last_mark = max(map(passage.text.rfind, _NO_BREAK + _APOSTROPHES))
    if not _MARKED_THOUSANDS.search(passage.text, 0, last_mark + 4):
        return passage

    def joined(text: str) -> str:
        return _MARKED_THOUSANDS.sub(lambda number: _MARKS.sub("", number[0]), text)

    lines = [line.text for line in passage.sample()]
    leading = [
        int(n[1]) for line in lines if (n := re.match(rf"\s*(\d+)[{_NO_BREAK}](?!000)", line))
    ]
    counts_rows = len(leading) > 2 and rises(leading)
    if counts_rows or any(_BETWEEN_NUMBERS.search(joined(line)) for line in lines):
        return passage
    return Passage(joined(passage.text), passage.numbers)


def settle_spaces(
    dialect: Dialect, lines: Sequence[str], above: Sequence[str], warn: Callable[[str], None]
) -> Dialect:
    """Whether `1 234.5` is one number or two."""
    if dialect.delimiter:
        return dialect._replace(spaces_group=dialect.spaces_group or dialect.delimiter in lines[0])
    grouped = Dialect("\t", dialect.decimal, spaces_group=True)
    whole = [grouped.cells(line) for line in lines]
    spaced = [cell for row in whole for cell in row if " " in cell]
    if not spaced or not all(grouped.are_numbers(spaced)):
        return dialect
    apart = [dialect.cells(line) for line in lines]
    if len(set(map(len, whole[:-1]))) > 1:
        return dialect
    header = next((line for line in reversed(above) if line.strip()), "")
    counts_rows = rises([dialect.number(row[0]) for row in apart]) and "\t" not in lines[0]
    if counts_rows or len(header.lstrip("# ").split("\t")) == len(apart[0]):
        return dialect
    # Numbers that cross 1000 change the count of cells, and "087" is no number of its own.
    widths = {len(row) for row in apart[:-1] if re.search(r"\d{3}", row[-1])}
    if len(widths) > 1 or any(re.search(r"\d 0\d\d", line) for line in lines):
        return grouped
    if "\t" in header or not column_names(above, dialect, len(apart[0])):
        if column_names(above, grouped, len(whole[0])):
            return grouped
        warn(f"{spaced[0]!r} is read as separate numbers; if it is one, add a header that names it")
    return dialect


def settle_commas(dialect: Dialect, lines: Sequence[str], above: Sequence[str]) -> Dialect:
    """Refuse to guess what a comma means where the file does not show it."""
    if not any("," in line for line in lines):
        return dialect
    rows = [dialect.cells(line) for line in lines]
    if dialect.decimal == "," and dialect.delimiter != ";" and (cell := may_be_thousands(rows)):
        advice = "give --decimal , if it marks decimals, or else remove it"
        raise ValueError(f"the comma in {cell!r} may mark thousands: {advice}")
    pairs = [row for row in rows if len(row) > 1]
    if dialect[:2] != (",", ".") or not all(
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
