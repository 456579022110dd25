"""How a text table separates its cells and writes its numbers."""

import csv
import itertools
import re
import string
from collections.abc import Sequence
from typing import NamedTuple

COMMENTS = "#@%!"
SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|N/A|NUM!|VALUE!|REF!|NAME\?|NULL!)")
OVERFLOW = re.compile(r"\*+")
"""What Fortran writes for a number that is too wide for its field."""

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"({_PLAIN})(?:[eEdDqQ]([+-]?\d+)|([+-]\d{{3}})|[ \xa0\u202f]?%)?", re.ASCII)
_ONLY_PLAIN_NUMBERS = re.compile(r"(?:[+-]?+\d++\.?+\d*+(?:[eE][+-]?+\d++)?+\n)++", re.ASCII)
ODD_QUOTES = re.compile(r'^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', re.MULTILINE)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_COMMA_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:\.\d*)?")
_GLUED_OVERFLOW = re.compile(r"(?<=[\d.])\*{3,}|\*{3,}(?=[-+\d.])")


class Dialect(NamedTuple):
    delimiter: str | None
    """None for any run of whitespace."""
    decimal: str
    spaces_group: bool = False
    """Whether a space inside a cell may stand between thousands."""

    def cells(self, line: str) -> list[str]:
        if self.delimiter is None and "*" in line:
            line = _GLUED_OVERFLOW.sub(r" \g<0> ", line)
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
        return list(map(str.strip, cells))

    def number(self, cell: str) -> float | None:
        """The value of a cell, `45%` and Fortran's `1.0D+03` and `3.14-114` included; or None."""
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        cell = cell.replace("−", "-")
        if self.spaces_group and _SPACE_GROUPED.fullmatch(cell):
            cell = cell.replace(" ", "")
        if match := _NUMBER.fullmatch(cell):
            if match[3] and "." not in match[1]:  # 12-345 is a range or a date
                return None
            return float(f"{match[1]}e{match[2] or match[3] or 0}")
        return float(cell) if _SPECIAL.fullmatch(cell) else None

    def are_numbers(self, cells: Sequence[str]) -> list[bool]:
        if self.decimal == "." and _ONLY_PLAIN_NUMBERS.fullmatch("\n".join(cells) + "\n"):
            return [True] * len(cells)
        return [self.number(cell) is not None for cell in cells]


SPACED = Dialect(None, ".")


def content(line: str) -> str:
    """A line without its comment; empty if it has no cell, as a spreadsheet's `;;;` has none."""
    if SPREADSHEET_ERROR.search(line) and not line.startswith("# "):
        return line
    if line.lstrip()[:1] in COMMENTS or not line.strip(' \t,;"\xa0&\x0c'):
        return ""
    return line if '"' in line or "#" not in line else re.split(r"\s#", line, maxsplit=1)[0]


# In order of preference, for when several read a table equally well.
_DIALECTS = [Dialect(d, mark) for d in (";", "\t") for mark in ".,"]
_DIALECTS += [Dialect(d, mark) for mark in ".," for d in (None, ",", "|")]
_DIALECTS += [d._replace(spaces_group=True) for d in _DIALECTS if d.delimiter]


def detect(lines: Sequence[str], decimal: str | None) -> Dialect:
    """The dialect in which most `lines` are rows of numbers, and then those have most cells."""

    def score(dialect: Dialect) -> tuple[int, int, int]:
        rows = [list(filter(None, dialect.cells(line))) for line in lines]
        numeric = list(map(dialect.are_numbers, rows))
        if 4 * len(whole := list(filter(all, numeric))) >= len(rows):
            return len(whole), sum(map(len, whole)), 0
        # The rows hold words too, so count the digits that are read, well below any title.
        late = zip(rows[len(rows) // 3 :], numeric[len(rows) // 3 :], strict=True)
        read = "".join(cell for row in late for cell in itertools.compress(*row))
        return 0, sum(map(read.count, string.digits)), len(whole)

    text = "\n".join(lines)
    has_groups = bool(re.search(r" (?<=\d )\d{3}(?!\d)", text))

    def may_fit(dialect: Dialect) -> bool:
        delimiter, mark, spaces_group = dialect
        return (
            (mark == decimal if decimal else mark == "." or mark in text)
            and (delimiter in (None, ";") or delimiter in text)  # ";" also serves a single column
            and (delimiter != mark or '"' in text)  # only quotes let a comma do both jobs
            and (has_groups or not spaces_group)
        )

    return max(filter(may_fit, _DIALECTS), key=score)


def may_be_thousands(rows: Sequence[Sequence[str]]) -> str | None:
    """A cell like `1,234`, if no cell with a comma shows that it is a decimal mark."""
    cells = [cell for row in rows for cell in row if "," in cell]
    return cells[0] if cells and all(map(_COMMA_GROUPED.fullmatch, cells)) else None


def unpadded(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
