"""Where the rows of a table begin, below its titles and its header."""

import collections
import itertools
import re
from collections.abc import Sequence

from jaxmc.io.tables.meaning.indices import is_index_name
from jaxmc.io.tables.text.dialect import OVERFLOW, SPREADSHEET_ERROR, Dialect, unpadded
from jaxmc.io.tables.text.headers import column_names
from jaxmc.io.tables.text.passage import Line

_MISSING = {"NA", "N/A", "n/a", "null", "NULL", "None"}
_DATE = r"\d\d?\.\d\d?\.\d\d+$|\d{4}\.\d\d\.\d\d$"
_GARBLED_NUMBER = re.compile(rf"(?!{_DATE})[-+−(]?\d+([.,][-+\d.,eE]+)?[-)]?")


def first_row(text: str, sample: Sequence[Line], dialect: Dialect) -> int:
    """Its index in the sample, even if it is damaged: it must not pass for a title or a header."""
    rows = [dialect.cells(line.text) for line in sample]
    numeric = list(map(dialect.are_numbers, rows))
    if not any(map(any, numeric)):
        overflows = (i for i, row in enumerate(rows) if all(map(OVERFLOW.fullmatch, row)))
        if (first := next(overflows, None)) is None:
            raise ValueError("it has no rows of numbers")
        return first
    counted = [row for row in numeric if any(row)]
    totals = map(sum, itertools.zip_longest(*counted, fillvalue=False))
    usual = [place for place, total in enumerate(totals) if 2 * total >= len(counted)]
    shapes = collections.Counter((row[0], len(row)) for row in rows)
    widths = sorted(len(row) for row in counted)

    def looks_like_those_below(index: int) -> bool:
        below = list(itertools.zip_longest(*rows[index + 1 : index + 21], fillvalue=""))
        alike = [
            x for x, rest in zip(rows[index], below, strict=False) if _is_like(x, rest, dialect)
        ]
        return len(alike) > 1 or any(map(decimals, alike))  # one integer may well be in a title

    def is_whole(index: int) -> bool:
        row = numeric[index]
        if any(row) and sum(row) == sum(map(bool, rows[index])):
            return True
        if any(row) and not row[0] and shapes[rows[index][0], len(row)] > 2:  # a tag
            return True
        if not any(row) or not all(place < len(row) and row[place] for place in usual):
            return False
        is_wider = len(unpadded(rows[index])) > widths[len(widths) // 2]
        return not is_wider or looks_like_those_below(index)  # or a title, such as "16 sites"

    def is_damaged_row(index: int) -> bool:
        row = rows[index]
        words = [cell for cell in row if dialect.number(cell) is None and cell not in _MISSING]
        if len(row) != len(rows[index + 1]) or not "".join(row).strip("-=_"):
            return False
        if not any(map(str.isalpha, "".join(words))):
            return True
        # "time, 0.1, 0.2" may be names, but only if nothing above it is.
        is_named = bool(column_names(text[: sample[index].offset].split("\n"), dialect, len(row)))
        failures = sum(cell in words for place, cell in enumerate(row) if place in usual)
        if 2 * failures <= len(usual) and (is_named or not "".join(row)[0].isalpha()):
            return True
        return not is_index_name(row[0]) and looks_like_those_below(index)

    first = next(filter(is_whole, range(len(rows))), numeric.index(counted[0]))
    if first + 1 < len(rows) and rows[first][0] == "" and rows[first + 1][0] == "0":
        return first + 1  # pandas numbers the columns of an unnamed frame: ",0,1"
    if first + 1 < len(rows) and _is_header_of_r(sample[first].text, *rows[first : first + 2]):
        return first + 1
    while first and is_damaged_row(first - 1):
        first -= 1
    return first


def _is_header_of_r(line: str, names: Sequence[str], row: Sequence[str]) -> bool:
    """R quotes names, also those like "50%", and has none above the names of its rows."""
    return len(row) == len(names) + 1 and all(f'"{name}"' in line for name in names)


def stands_for_a_number(cell: str, dialect: Dialect) -> bool:
    """Even if it is one that cannot be read, such as `*****`, `#N/A`, `1,234.5` or `(2.5)`."""
    if dialect.number(cell) is not None:
        return True
    return any(kind.fullmatch(cell) for kind in (OVERFLOW, SPREADSHEET_ERROR, _GARBLED_NUMBER))


def decimals(cell: str) -> int:
    """The characters from the decimal mark on."""
    return len(match[0]) if (match := re.search(r"[.,].*", cell)) else 0


def _is_like(cell: str, column: Sequence[str], dialect: Dialect) -> bool:
    """Whether a number is written like those of a column, and is of their size."""
    others = {other: x for other in column if (x := dialect.number(other)) is not None}
    if (value := dialect.number(cell)) is None or not others:
        return False
    low, high = min(others.values()), max(others.values())
    is_near = 2 * low - high <= value <= 2 * high - low
    fewest = min(map(decimals, others))
    return decimals(cell) >= fewest and (is_near or fewest > 3)
