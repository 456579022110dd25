"""PLUMED's files. Each restart adds a `#! FIELDS` line, which may name other columns."""

import math
import re

import numpy as np

from jaxmc.io.tables.column import Column, Sheet
from jaxmc.io.tables.names import made_distinct
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_passage

_FIELDS = re.compile(r"#!\s*FIELDS\b(.*)")
_BOUND = re.compile(r"([+-]?)(\d*\.?\d*(?:e[+-]?\d+)?)\*?(pi)?(?:/(\d+\.?\d*))?", re.IGNORECASE)


def read(source: Source) -> list[Sheet] | None:
    if not _FIELDS.search(source.head):
        return None
    whole = Passage.whole(source)
    pieces: dict[str, list[Column]] = {}
    parts = [part for part in whole.cut_at(whole.offsets_of("#", _FIELDS)) if part.sample()]
    for part in parts:
        for column in _columns(part, source):
            pieces.setdefault(column.name, []).append(column)
    if partial := [name for name, found in pieces.items() if len(found) < len(parts)]:
        source.note(f"The columns change at a restart: only some rows have {', '.join(partial)}.")
    return [Sheet(list(map(_joined, pieces.values())))]


def _columns(part: Passage, source: Source) -> list[Column]:
    header = part.text[: part.sample()[0].offset]
    if not (fields := _FIELDS.match(header)):
        raise ValueError(f"line {part.line_at(len(header))}: no FIELDS line above names this row")
    settings = dict(re.findall(r"#!\s*SET\s+(\S+)\s+(\S+)", header))
    columns = made_distinct(read_passage(part, source, fields[1].split()))
    return [column.replace(period=_period(column.name, settings)) for column in columns]


def _period(name: str, settings: dict[str, str]) -> tuple[float, float] | None:
    """Only periodic variables have bounds, except in a grid, which says which are."""
    words = [settings.get(f"{end}_{name}", "") for end in ("min", "max")]
    if not all(words) or settings.get(f"periodic_{name}") == "false":
        return None
    low, high = map(_bound, words)
    if not low < high:
        raise ValueError(f"the period of {name!r}, from {words[0]} to {words[1]}, is unreadable")
    return low, high


def _bound(word: str) -> float:
    """A number, or a multiple of pi, such as `-pi` or `2*pi`; otherwise NaN."""
    if not (match := _BOUND.fullmatch(word)) or not (match[3] or re.match(r"\.?\d", match[2])):
        return math.nan
    sign, factor, pi, divisor = match.groups()
    return float(sign + (factor or "1")) * (math.pi if pi else 1) / float(divisor or 1)


def _joined(pieces: list[Column]) -> Column:
    if len(pieces) == 1:
        return pieces[0]
    worst = next((piece for piece in pieces if piece.fault), pieces[0])
    period = next((piece.period for piece in pieces if piece.period), None)
    return worst.replace(chains=np.hstack([piece.chains for piece in pieces]), period=period)


FORMAT = Format(read)
