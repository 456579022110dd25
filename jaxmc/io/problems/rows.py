"""The rows of numbers in a problem's text, without its comments, titles and further columns."""

import csv
import re
from typing import NamedTuple

from jaxmc.io.tables.source import Source

NUMBER = re.compile(r"[-+]?(\d+\.?\d*([eE][-+]?\d+)?|\.\d+([eE][-+]?\d+)?|(?i:nan|inf(inity)?))")
_COMMENT = re.compile(r"#|%|//")
_SEPARATORS = re.compile(r"""[\s,;|"']+""")
_DECIMAL_COMMA = re.compile(r"\d[ \t;]+[-+]?\d+,\d")
_P_LINE = re.compile(r"^\s*p\s+[a-z]+\s+\d", re.MULTILINE)  # of DIMACS and qbsolv
_VALUES = {"w", "weight", "value", "coefficient", "coupling", "bias"}
_NO_VALUES = {"", "id", "index", "key", "label", "name", "type", "time", "timestamp"}
_ENDS = [
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("head", "tail"), ("row", "col")),
    *(("node1", "node2"), ("i", "j"), ("u", "v")),
]


class Row(NamedTuple):
    line: int
    words: list[str]
    has_gap: bool = False
    """Whether a cell is empty."""


class Rows(NamedTuple):
    rows: list[Row]
    labels: list[str] | None = None
    """Of a matrix that names its rows and columns."""
    are_named: bool = False
    """Whether a line above them names the two sites, so that none of them is a header."""


def read_rows(source: Source) -> Rows:
    lines = _lines(source)
    if found := _labelled_matrix(lines):
        return found
    rows: list[Row] = []
    for place, (number, line) in enumerate(lines):
        words = _words(line)
        if not (rows or words[0] in ("p", "e") or NUMBER.fullmatch(words[0])):
            if sum(bool(NUMBER.fullmatch(word)) for word in words) * 2 > len(words):
                raise ValueError(f"line {number}: {words[0]!r} is not a number")
            if found := _in_named_columns(source, lines[place:]):
                return found
            source.note(f"line {number} is taken for a title")
            continue
        _refuse_decimal_comma(number, line)
        rows.append(Row(number, words[words[0] == "e" :], "" in _cells(line)))
    return Rows(rows)


def _lines(source: Source) -> list[tuple[int, str]]:
    """In a file with a `p` line, all that begins with c is a comment; in others, maybe a name."""
    remark = re.compile(r"[cC]" if _P_LINE.search(source.head) else r"c(\s|[-=*]|$)")
    lines = enumerate(source.text.replace("−", "-").split("\n"), 1)
    bare = ((number, _COMMENT.split(line, 1)[0]) for number, line in lines)
    return [(k, line) for k, line in bare if _words(line) and not remark.match(line.lstrip())]


def _words(line: str) -> list[str]:
    return [word for word in _SEPARATORS.split(line) if word]


def _cells(line: str) -> list[str]:
    """With the empty ones, where a delimiter shows them."""
    delimiter = next((mark for mark in "\t;|," if mark in line), " ")
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _refuse_decimal_comma(number: int, line: str) -> None:
    if _DECIMAL_COMMA.search(line):
        raise ValueError(f"line {number}: write numbers with a decimal point, and no comma")


def _labelled_matrix(lines: list[tuple[int, str]]) -> Rows | None:
    """As pandas and R write one: the names above the columns stand before the rows too."""
    lines = [(number, line.rstrip(" \r\t,;|")) for number, line in lines]  # a spare delimiter
    size = len(_cells(lines[-1][1])) - 1 if lines else 0
    if not 0 < size < len(lines):
        return None
    names, *body = (_cells(line) for _, line in lines[-size - 1 :])
    corner, labels = names[:-size], names[-size:]
    if labels != [row[0] for row in body] or any(len(row) != size + 1 for row in body):
        return None
    # The first entry of a list, or its header, could look like numbered columns.
    is_plain = corner == [""] or not all(map(NUMBER.fullmatch, names))
    if len(corner) > 1 or not (is_plain or (size > 2 and not corner)):
        return None
    for number, line in lines[-size:]:
        _refuse_decimal_comma(number, line)
    rows = [Row(number, row[1:]) for (number, _), row in zip(lines[-size:], body, strict=True)]
    return Rows(rows, labels)


def _in_named_columns(source: Source, lines: list[tuple[int, str]]) -> Rows | None:
    """If the first line names the sites, or a value after two others."""
    (top, heading), *body = lines
    names = [name.lower() for name in _cells(heading)]
    ends = next(([*map(names.index, pair)] for pair in _ENDS if {*pair} <= {*names}), None)
    values = [place for place, name in enumerate(names) if name in _VALUES]
    if ends is None and len(names) == 3 and values and values[0] < 2:
        raise ValueError(f"line {top}: the columns must be two sites, and then a value")
    if ends is None and values[:1] != [2]:
        return None
    if not body or len(first := _cells(body[0][1])) < len(names):  # a header may follow the names
        return None
    ends = ends or [0, 1]
    others = [k for k, name in enumerate(names) if k not in ends and name not in _NO_VALUES]
    values = values or [k for k in others if NUMBER.fullmatch(first[k] or "0")]
    if len(values) > 1:
        both = " and ".join(repr(names[place]) for place in values[:2])
        raise ValueError(f"line {top}: {both} could both be the weights: call just one `weight`")
    if unused := [name for k, name in enumerate(names) if name and k not in (*ends, *values)]:
        source.note(f"these columns are left out: {', '.join(unused)}")
    rows = []
    for number, line in body:
        _refuse_decimal_comma(number, line)
        cells = _cells(line)
        if any(cells[len(names) :]):
            raise ValueError(f"line {number}: it has more cells than line {top} has names")
        if empty := [k for k in (*ends, *values) if k >= len(cells) or not cells[k]]:
            raise ValueError(f"line {number}: its {names[empty[0]]!r} is empty")
        rows.append(Row(number, [cells[place] for place in (*ends, *values)]))
    return Rows(rows, are_named=True)
