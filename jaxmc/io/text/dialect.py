"""How a text table separates its cells and writes its numbers."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

COMMENTS = "#@%!"
SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|N/A|NUM!|VALUE!|REF!|NAME\?|NULL!)")

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"({_PLAIN})(?:[eEdDqQ]([+-]?\d+)|([+-]\d{{3}}))?", re.ASCII)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Dialect(NamedTuple):
    delimiter: str | None
    """None for any run of whitespace."""
    decimal: str

    def cells(self, line: str) -> list[str]:
        if '"' in line:
            spaced = line if self.delimiter else " ".join(line.split())
            try:
                cells = next(
                    csv.reader([spaced], delimiter=self.delimiter or " ", skipinitialspace=True)
                )
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The value of a cell, Fortran's `1.0D+03` and `3.14-114` included; None if it has none."""
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        cell = cell.replace("−", "-")
        if match := _NUMBER.fullmatch(cell):
            if match[3] and "." not in match[1]:  # 12-345 is a range or a date
                return None
            return float(f"{match[1]}e{match[2] or match[3] or 0}")
        return float(cell) if _SPECIAL.fullmatch(cell) else None


def content(line: str) -> str:
    """A line without its comment; empty if it has no cell, as a spreadsheet's `;;;` has none."""
    if SPREADSHEET_ERROR.search(line) and not line.startswith("# "):
        return line
    if line.lstrip()[:1] in COMMENTS or not line.strip(' \t,;"\xa0&\x0c'):
        return ""
    return line if '"' in line else re.split(r"\s#", line, maxsplit=1)[0]


# In order of preference, for when several read a table equally well.
_DIALECTS = [Dialect(d, mark) for d in (";", "\t") for mark in ".,"]
_DIALECTS += [Dialect(d, mark) for mark in ".," for d in (None, ",", "|")]


def detect(lines: Sequence[str], decimal: str | None) -> Dialect:
    """The dialect in which most of `lines` are rows of numbers, and then most cells are numbers."""

    def score(dialect: Dialect) -> tuple[int, int]:
        rows = [
            [dialect.number(cell) is not None for cell in dialect.cells(line) if cell]
            for line in lines
        ]
        return sum(all(row) for row in rows), sum(map(sum, rows))

    allowed = [dialect for dialect in _DIALECTS if decimal in (None, dialect.decimal)]
    if not any('"' in line for line in lines):  # only quotes let a comma do both jobs
        allowed = [dialect for dialect in allowed if dialect.delimiter != dialect.decimal]
    return max(allowed, key=score)


def may_be_thousands(rows: Sequence[Sequence[str]]) -> str | None:
    """A cell like `1,234`, if no cell with a comma shows that it is a decimal mark."""
    cells = [cell for row in rows for cell in row if "," in cell]
    return cells[0] if cells and all(map(_GROUPED.fullmatch, cells)) else None


def unpadded(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
