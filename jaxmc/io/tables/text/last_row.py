"""A last row that a killed job did not finish."""

import re
from collections.abc import Callable

from jaxmc.io.tables.text.dialect import content
from jaxmc.io.tables.text.first_row import decimals
from jaxmc.io.tables.text.layout import Layout
from jaxmc.io.tables.text.passage import Passage


def end_of_whole_rows(passage: Passage, layout: Layout, warn: Callable[[str], None]) -> int:
    text, dialect = passage.text, layout.dialect
    end = len(text)
    while end and text[end - 1] in "\n\0":
        end -= 1
    begin = text.rfind("\n", 0, end) + 1
    if begin <= layout.offset or not (row := content(text[begin:end])):
        return end
    *whole, last = cells = dialect.cells(row)
    numbers = [cell for place, cell in enumerate(whole) if place not in layout.labels]
    may_be_cut = len(whole) in layout.labels or re.fullmatch(r"[-+\d.,eEdD]*", last)
    if None in map(dialect.number, numbers) or not may_be_cut:
        return end
    cut_off = len(cells) < layout.width - layout.ends_in_remark
    if not cut_off and len(whole) not in layout.labels and "\n" not in text[end:]:
        above = text[max(layout.offset, begin - 2**16) : begin].split("\n")[-21:]
        rows = [dialect.cells(content(line)) for line in above if content(line)]
        others = [row[len(whole)] for row in rows if len(row) > len(whole)]
        is_short = dialect.number(last) is None or _lacks_digits(last, others)
        cut_off = len(cells) <= layout.width and is_short
    if not cut_off:
        return end
    warn(f"the last row (line {passage.line_at(begin)}) is cut off, and was dropped")
    return begin


def _lacks_digits(cell: str, others: list[str]) -> bool:
    """Whether `cell` lacks decimals, or an exponent, that the `others` of its column all have."""
    if not others:
        return False
    exponents = [bool(re.search(r"[eEdD]", text)) for text in (cell, *others)]
    counts = [decimals(text) for text in others]
    slack = 0 if min(counts) == max(counts) else 2  # a free format drops trailing zeros
    return decimals(cell) < min(counts) - slack or (all(exponents[1:]) and not exponents[0])
