"""Series that share a file, and are told apart by a word in each row."""

import collections
import itertools
import re
import statistics
from collections.abc import Mapping, Sequence

from jaxmc.io.tables.column import Column, Role, Sheet
from jaxmc.io.tables.meaning.chains import is_chain_name
from jaxmc.io.tables.meaning.indices import is_index_name
from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text.dialect import Dialect, content, unpadded
from jaxmc.io.tables.text.first_row import stands_for_a_number
from jaxmc.io.tables.text.headers import column_names, rises
from jaxmc.io.tables.text.layout import Layout, Start, labels_in
from jaxmc.io.tables.text.passage import Passage
from jaxmc.io.tables.text.rows import read_rows

_TAG_NAME = re.compile(
    r"\.?(tag|name|var(iable)?|param(eter)?|obs(ervable)?|quantity|series|key|label|metric|kind)",
    re.IGNORECASE,
)
_WORD = re.compile(r"(?!\d+[-/:.]\d+[-/:.]).*[^\x00-@\[-`{-~]")  # it has a letter, and is no time
_OUTCOME = re.compile(r"(accept|reject|fail)(ed)?|true|false|yes|no|ok", re.IGNORECASE)

_Lines = list[tuple[int, str]]


def read_tagged(passage: Passage, start: Start, source: Source) -> list[Sheet]:
    """A sheet for each tag; none if the words merely describe the steps of one series."""
    dialect = start.dialect
    if all(stands_for_a_number(cell, dialect) for cell in start.rows[0]):
        return []
    names = column_names(start.above, dialect, len(start.rows[0])) or []
    places = [
        place
        for place in range(len(start.rows[0]))
        if _may_hold_tags(start, place, names[place] if names else "", source)
    ]
    named = [place for place in places if names and _TAG_NAME.fullmatch(names[place])]
    body = passage.cut_at([start.offset])[1]
    for place in (named or places) if names else places[:1]:
        series = _lines_of_each_tag(body, dialect, place, names)
        if _are_series(series, start, place, names):
            return _sheets(series, dialect, place, names, source)
    return []


def _may_hold_tags(start: Start, place: int, name: str, source: Source) -> bool:
    if is_chain_name(name) or source.chain_column in (name, str(place + 1), f"column {place + 1}"):
        return False
    words = [
        row[place]
        for row in start.rows
        if place < len(row) and _WORD.match(row[place])
        if start.dialect.number(row[place]) is None
    ]
    return len(words) >= 0.9 * len(start.rows) and not all(map(_OUTCOME.fullmatch, words))


def _lines_of_each_tag(
    body: Passage, dialect: Dialect, place: int, names: Sequence[str]
) -> dict[str, _Lines]:
    def is_word(cell: str) -> bool:
        return not stands_for_a_number(cell, dialect) and not _OUTCOME.fullmatch(cell)

    series = collections.defaultdict(list)
    for number, line in body.lines():
        cells = dialect.cells(content(line.removesuffix("\n")))
        if any(cells) and cells != names:
            # Without a header, a tag may be several words.
            words = (
                cells[place : place + 1] if names else itertools.takewhile(is_word, cells[place:])
            )
            series[" ".join(words).rstrip(":= ")].append((number, line))
    return series


def _are_series(
    series: Mapping[str, _Lines], start: Start, place: int, names: Sequence[str]
) -> bool:
    recurring = [lines for lines in series.values() if len(lines) > 2]
    if len(recurring) < 2 or 2 * sum(map(len, recurring)) < sum(map(len, series.values())):
        return False
    rows = [start.dialect.cells(content(lines[0][1])) for lines in recurring]
    counts = {sum(stands_for_a_number(cell, start.dialect) for cell in row) for row in rows}
    if len(counts) > 1 or (_TAG_NAME.fullmatch(names[place]) if names else place == 0):
        return True
    steps = [at for at, name in enumerate(names) if is_index_name(name)] if names else [0]
    if not steps:
        return _take_turns([lines[:10] for lines in recurring])
    # Series have rows for the same steps, where a remark on a step has but one.
    key = steps[:1] + [at for at, name in enumerate(names) if is_chain_name(name)]
    first, second = (_cells_at(key, lines[:200], start.dialect) for lines in recurring[:2])
    is_counted = bool(names) or len(set(first)) == len(first)
    return is_counted and len(set(first) & set(second)) > 2


def _cells_at(places: list[int], lines: _Lines, dialect: Dialect) -> list[tuple[str, ...]]:
    rows = (dialect.cells(line.strip("\n")) for _, line in lines)
    return [tuple(row[at] for at in places if at < len(row)) for row in rows]


def _take_turns(series: Sequence[_Lines]) -> bool:
    turns = [number for turn in zip(*series, strict=False) for number, _ in turn]
    return rises(turns) and turns[-1] - turns[0] < len(turns)


def _sheets(
    series: Mapping[str, _Lines], dialect: Dialect, place: int, names: list[str], source: Source
) -> list[Sheet]:
    sheets, strays = [], []
    for tag, lines in series.items():
        rows = [dialect.cells(content(line.removesuffix("\n"))) for _, line in lines[:20]]
        width = statistics.mode(len(unpadded(row)) for row in rows)
        labels = labels_in(rows, dialect, width) | {place}
        if len(lines) < 3 or not tag or len(labels) >= width:
            strays += lines
            continue
        own = (names + [""] * width)[:width]
        layout = Layout(dialect, own, header=None, labels=labels)
        columns = [
            column
            for at, column in enumerate(read_rows(Passage.of(lines), layout, source))
            if at != place and not _is_one_word(column)
        ]
        sheets.append(Sheet(columns, may_be_weighted=True, tag=tag))
    if strays:
        number, line = min(strays)
        source.warn(
            f"{len(strays)} lines belong to no series and are left out, "
            f"the first being line {number}, {line.strip()[:40]!r}"
        )
    source.note(f"A tag in column {place + 1} tells {len(sheets)} series apart.")
    return sheets


def _is_one_word(column: Column) -> bool:
    """Such as the rest of a tag, or the `=` after it."""
    return column.role is Role.NO_NUMBERS and bool((column.chains == column.chains[0, 0]).all())
