"""The entries `i j value` of a file, whatever they mean, checked against its header."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmc.io.tables.source import Source

_COMMENT = re.compile(r"#|%|//")
_SEPARATORS = re.compile(r"""[\s,;|"']+""")
_DECIMAL_COMMA = re.compile(r"\d[ \t;]+[-+]?\d+,\d")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*([eE][-+]?\d+)?|\.\d+([eE][-+]?\d+)?|(?i:nan|inf(inity)?))")
_VARTYPE = re.compile(r"^#.*vartype\s*[:=]\s*(\w+)", re.MULTILINE)
_VALUES = {"w", "weight", "value", "coefficient", "coupling", "bias"}
_MOST_SITES = 2**31 - 1


class _Row(NamedTuple):
    line: int
    words: list[str]


class Header(NamedTuple):
    size: int | None = None
    entries: int | None = None
    first: int | None = None
    """The number of the first site, if the layout fixes it."""
    format: str | None = None
    """If the file says what it holds."""
    is_half: bool = False
    """Whether it lists one triangle of a symmetric matrix."""


class Listing(NamedTuple):
    header: Header
    """With `size` and `first` filled in."""
    pairs: NDArray[np.int64]
    """Counted from 0."""
    values: NDArray[np.float64]
    lines: NDArray[np.int64]

    def refuse(self, where: Any, fault: str) -> None:
        if where.any():
            i, j = self.pairs[where.argmax()] + self.header.first
            raise ValueError(f"line {self.lines[where.argmax()]}: the entry ({i}, {j}) {fault}")


def read_listing(source: Source, format: str | None, instance: int | None) -> Listing:
    rows = _rows(source)
    is_dense = rows and instance is None and _is_dense(rows, format)
    found = _dense(rows) if is_dense else _sparse(source, _instance(rows, instance))
    found.refuse(~np.isfinite(found.values), "has a value that is NaN or infinite")
    return found


def _sparse(source: Source, rows: list[_Row]) -> Listing:
    top, (header, rows) = rows and rows[0].line, _header(source, rows)
    if not rows:
        raise ValueError("it lists no entries: expected lines like `1 2 0.5`")
    table = _numbers(rows, len(rows[0].words) if len(rows[0].words) in (2, 3) else 3)
    pairs, lines = table[:, :2], np.array([row.line for row in rows])
    if (odd := (~(abs(pairs) < _MOST_SITES) | (pairs != np.round(pairs))).any(1)).any():
        raise ValueError(f"line {lines[odd.argmax()]}: sites must be whole numbers below 2³¹")
    first = header.first
    if first is None:
        first = int(pairs.min() != 0 or pairs.max() == header.size)
    size = int(pairs.max()) + 1 - first if header.size is None else header.size
    values = table[:, 2] if table.shape[1] == 3 else np.ones(len(table))
    found = Listing(
        header._replace(size=size, first=first), pairs.astype(int) - first, values, lines
    )
    outside = ((found.pairs < 0) | (found.pairs >= size)).any(1)
    why = "" if header.size is None else f" by the header in line {top}"
    found.refuse(outside, f"leaves the sites, which go from {first} to {first + size - 1}{why}")
    return found


def _rows(source: Source) -> list[_Row]:
    """Without comments, or the titles and names of columns above the first numbers."""
    rows: list[_Row] = []
    for number, line in enumerate(source.text.replace("−", "-").split("\n"), 1):
        line = _COMMENT.split(line, 1)[0]
        words = [word for word in _SEPARATORS.split(line) if word]
        if not words or words[0] == "c":
            continue
        if not (rows or words[0] in ("p", "e") or _NUMBER.fullmatch(words[0])):
            if sum(bool(_NUMBER.fullmatch(word)) for word in words) * 2 > len(words):
                raise ValueError(f"line {number}: {words[0]!r} is not a number")
            if len(words) == 3 and _VALUES & {word.lower() for word in words[:2]}:
                raise ValueError(f"line {number}: the columns must be two sites, and then a value")
            source.note(f"line {number} is taken for a title")
            continue
        if _DECIMAL_COMMA.search(line):
            raise ValueError(f"line {number}: write numbers with a decimal point, and no comma")
        rows.append(_Row(number, words[words[0] == "e" :]))
    return rows


def _numbers(rows: list[_Row], width: int) -> NDArray[np.float64]:
    for line, words in rows:
        if len(words) != width:
            raise ValueError(
                f"line {line}: expected {width} numbers, but it has {len(words)} words"
            )
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise ValueError(f"line {line}: {word!r} is not a number")
    return np.array([row.words for row in rows], float)


def _counts(row: _Row, words: list[str], wanted: int) -> list[int]:
    if len(words) < wanted or not all(re.fullmatch(r"\d+(\.0*)?", word) for word in words[:wanted]):
        raise ValueError(f"line {row.line}: a header needs {wanted} whole numbers here")
    return [int(float(word)) for word in words[:wanted]]


def _is_dense(rows: list[_Row], format: str | None) -> bool:
    """A square of numbers, perhaps below a line with its size."""
    size = len(rows[-1].words)
    body = rows[rows[0].words == [str(size)] and len(rows) > size :]
    is_square = len(body) == size and all(len(row.words) == size for row in body)
    is_square &= all(map(_NUMBER.fullmatch, rows[0].words))
    if format == "matrix" and not is_square:
        raise ValueError("a matrix must have as many rows as each has numbers")
    if is_square and size in (2, 3) and body == rows and format != "matrix":
        if format is None:
            raise ValueError("it could be a list or a matrix: give --format maxcut, qubo or matrix")
        return False
    return is_square


def _dense(rows: list[_Row]) -> Listing:
    rows = rows[-len(rows[-1].words) :]  # without a line that gives the size
    matrix = _numbers(rows, len(rows))
    pairs = np.argwhere(matrix != 0)
    lines = np.array([row.line for row in rows])[pairs[:, 0]]
    return Listing(Header(len(rows), None, 0), pairs, matrix[matrix != 0], lines)


def _instance(rows: list[_Row], chosen: int | None) -> list[_Row]:
    """The OR-Library's files begin with the number of problems that they hold."""
    starts = [0]
    if len(rows) > 1 and (len(rows[0].words), len(rows[1].words)) == (1, 2):
        starts = [k for k, row in enumerate(rows) if len(row.words) == 2]
        if (count := _counts(rows[0], rows[0].words, 1)[0]) != len(starts):
            raise ValueError(f"it promises {count} problems, but there are {len(starts)}")
    if not 1 <= (len(starts) == 1 if chosen is None else chosen) <= len(starts):
        raise ValueError(f"choose one of its problems with --instance, from 1 to {len(starts)}")
    index = (chosen or 1) - 1
    return rows[starts[index] : [*starts, len(rows)][index + 1]]


def _header(source: Source, rows: list[_Row]) -> tuple[Header, list[_Row]]:
    """And the rows below it."""
    if not rows:
        return Header(), rows
    (top, *body), banner = rows, source.text.partition("\n")[0].lower().split()
    if top.words[:2] == ["p", "qubo"]:
        size, nodes, couplers = _counts(top, top.words[3:], 3)
        return Header(size, nodes + couplers, 0, "qubo"), body
    if top.words[0] == "p":
        size, count = _counts(top, top.words[2:], 2)
        return Header(size, count, 1, "maxcut"), body
    if banner[:1] == ["%%matrixmarket"]:
        if "coordinate" not in banner or not {"general", "symmetric"} & {*banner}:
            raise ValueError("a Matrix Market file must be coordinate, and general or symmetric")
        size, columns, count = _counts(top, top.words, 3)
        if size != columns:
            raise ValueError(f"line {top.line}: the matrix must be square")
        return Header(size, count, 1, is_half="symmetric" in banner), body
    if vartype := _VARTYPE.search(source.head):
        return Header(first=0, format="ising" if vartype[1].upper() == "SPIN" else "qubo"), rows
    if not _has_counts(top, body):
        return Header(), rows
    size, count = _counts(top, top.words, 2)
    return Header(size, count), body


def _has_counts(top: _Row, body: list[_Row]) -> bool:
    """Whether the first row gives the numbers of sites and entries, and is not itself an entry."""
    if len(top.words) != 2:  # some copies of the Gset have a stray letter there
        return len(top.words) == 3 and len(top.words[2]) == 1 and top.words[2].isalpha()
    if not body or len(body[0].words) != 2:
        return True
    (size, count), sites = _numbers([top], 2)[0], _numbers(body, 2)
    return bool(count == len(body) or size >= sites.max())
