"""The three ways to read rows: a whole file of no known format, a part of one, or known rows."""

from jaxmc.io.tables.column import Column, Sheet
from jaxmc.io.tables.source import Source
from jaxmc.io.tables.text.dialect import SPACED
from jaxmc.io.tables.text.layout import Layout, find_layout, find_start
from jaxmc.io.tables.text.passage import Passage
from jaxmc.io.tables.text.rows import read_rows
from jaxmc.io.tables.text.separators import with_whole_cells
from jaxmc.io.tables.text.tags import read_tagged


def read_plain(source: Source) -> list[Sheet]:
    passage = with_whole_cells(Passage.whole(source))
    start = find_start(passage, source)
    if tagged := read_tagged(passage, start, source):
        return tagged
    layout = find_layout(passage, start, source)
    return [Sheet(read_rows(passage, layout, source), may_be_weighted=True)]


def read_passage(passage: Passage, source: Source, names: list[str] | None = None) -> list[Column]:
    """In any dialect. The header names the columns, unless `names` do; `[]` leaves them unnamed."""
    passage = with_whole_cells(passage)
    layout = find_layout(passage, find_start(passage, source), source, names)
    return read_rows(passage, layout, source)


def read_spaced(passage: Passage, source: Source, names: list[str]) -> list[Column]:
    """Nothing but rows of numbers, which whitespace separates."""
    return read_rows(passage, Layout(SPACED, names), source)
