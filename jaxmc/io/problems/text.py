"""The entries of a problem's text, checked against its header."""

import re

import numpy as np
from numpy.typing import NDArray

from jaxmc.io.problems.listing import Header, Listing, of_matrix
from jaxmc.io.problems.rows import NUMBER, Row, read_rows
from jaxmc.io.tables.source import Source

_VARTYPE = re.compile(r"^#.*vartype\s*[:=]\s*(\w+)", re.MULTILINE)
_AS_DIMOD_WRITES = re.compile(r"\d+ \d+ -?\d+\.\d{6}")
_MOST_SITES = 2**31 - 1


def read_text(source: Source, format: str | None, instance: int | None) -> Listing:
    rows, labels, are_named = read_rows(source)
    if are_named:
        return _sparse(Header(), _instance(rows, instance), 0)
    if labels or (rows and instance is None and _is_dense(source, rows, format)):
        rows = rows[-len(rows[-1].words) :]  # without a line of sizes, or of the columns' numbers
        is_counted = labels in (None, list(map(str, range(len(rows)))))
        matrix, lines = _numbers(rows, len(rows)), [row.line for row in rows]
        return of_matrix(matrix, lines, None if is_counted else labels)
    rows = _instance(rows, instance)
    return _sparse(*_header(source, rows), rows[0].line if rows else 0)


def _sparse(header: Header, rows: list[Row], top: int) -> Listing:
    """`top` is the header's line."""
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


def _numbers(rows: list[Row], width: int) -> NDArray[np.float64]:
    for line, words, _ in rows:
        if len(words) != width:
            raise ValueError(
                f"line {line}: expected {width} numbers, but it has {len(words)} words"
            )
        for word in words:
            if not NUMBER.fullmatch(word):
                raise ValueError(f"line {line}: {word!r} is not a number")
    return np.array([row.words for row in rows], float)


def _counts(row: Row, words: list[str], wanted: int) -> list[int]:
    if len(words) < wanted or not all(re.fullmatch(r"\d+(\.0*)?", word) for word in words[:wanted]):
        raise ValueError(f"line {row.line}: a header needs {wanted} whole numbers here")
    return [int(float(word)) for word in words[:wanted]]


def _is_dense(source: Source, rows: list[Row], format: str | None) -> bool:
    """A square of numbers, perhaps below a line with its size or the numbers of its columns."""
    size = len(rows[-1].words)
    tops = [[str(size)], *[list(map(str, range(size)))] * (size > 3)]
    body = rows[rows[0].words in tops and len(rows) > size :]
    is_square = len(body) == size and all(len(row.words) == size for row in body)
    is_square &= all(map(NUMBER.fullmatch, rows[0].words))
    if format == "matrix" and not is_square:
        raise ValueError("a matrix must have as many rows as each has numbers")
    if not (is_square and size in (2, 3) and body == rows and format != "matrix"):
        return is_square
    is_coo = all(_AS_DIMOD_WRITES.fullmatch(" ".join(row.words)) for row in rows)
    if format is None and not (is_coo or _VARTYPE.search(source.head)):
        raise ValueError(
            "it could be a list or a matrix: give --format maxcut, qubo, ising or matrix"
        )
    return False


def _instance(rows: list[Row], chosen: int | None) -> list[Row]:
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


def _header(source: Source, rows: list[Row]) -> tuple[Header, list[Row]]:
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
    if not _has_counts(source, top, body):
        return Header(), rows
    size, count = _counts(top, top.words, 2)
    return Header(size, count), body


def _has_counts(source: Source, top: Row, body: list[Row]) -> bool:
    """Whether the first row gives the numbers of sites and entries, and is not itself an entry."""
    if len(top.words) != 2:  # some copies of the Gset have a stray letter there
        return len(top.words) == 3 and len(top.words[2]) == 1 and top.words[2].isalpha()
    if not body:
        return True
    is_weighted = len(body[0].words) != 2
    (size, count), entries = _numbers([top], 2)[0], _numbers(body, 2 + is_weighted)
    edges = np.unique(np.sort(entries[:, :2]), axis=0)  # each may be listed from both ends
    fits = count in (len(body), len(edges)), size >= edges.max()
    if is_weighted:
        if not (all(fits) if top.has_gap else any(fits)):
            raise ValueError(
                f"line {top.line}: as an entry it lacks its value; as a header it promises "
                f"{size:g} sites and {count:g} entries, which is not what follows"
            )
        return True
    # A file that was cut off has fewer entries than it promises, and never more.
    has_counts = bool(fits[0] or (fits[1] and count > len(body)))
    if fits[1] and count < size:
        reading = "the counts of sites and edges" if has_counts else "an edge"
        source.note(f"line {top.line} is taken for {reading}; with weights there is no doubt")
    return has_counts
