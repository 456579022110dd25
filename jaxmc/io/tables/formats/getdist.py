"""The chains of GetDist, CosmoMC and MontePython, which have no header.

A row holds a weight, minus the log-posterior, and the parameters that ROOT.paramnames lists.
"""

import re
from pathlib import Path

from jaxmc.io.tables.column import Role, Sheet
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_passage

_CHAIN = re.compile(r"((.+?)(?:[_.]\d+)?)\.txt(?:\.gz)?")
_OF_MONTEPYTHON = re.compile(r"\d{4}-\d\d-\d\d_\d+__\d+\.txt")
_NEW_PROPOSAL = re.compile(r"# After \d+ accepted steps: update proposal")


def companions(source: Source) -> list[Path]:
    """ROOT.paramnames, and ROOT.ranges if there is one."""
    if (path := source.path) and (named := _CHAIN.fullmatch(path.name)):
        for root in named.groups():
            paths = [path.with_name(root + ending) for ending in (".paramnames", ".ranges")]
            if paths[0].is_file():
                return list(filter(Path.is_file, paths))
    return []


def read(source: Source) -> list[Sheet] | None:
    beside = companions(source)
    if not beside and not (source.path and _OF_MONTEPYTHON.match(source.path.name)):
        return None
    passage = Passage.whole(source)
    columns = read_passage(passage, source)
    if len(columns) < 3 or any(column.has_own_name for column in columns):
        return [Sheet(columns, may_be_weighted=True)]
    names, periods = [column.name for column in columns[2:]], {}
    if beside:
        listed, *ranges = (_rows_of(source.beside(path)) for path in beside)
        if len(listed) != len(names):
            source.warn(f"{beside[0].name} is ignored: it does not list {len(names)} names")
            return [Sheet(columns, may_be_weighted=True)]
        names = [row[0].rstrip("*") for row in listed]  # a star marks a derived parameter
        periods = _periods(ranges[0]) if ranges else {}
    if passage.offsets_of("#", _NEW_PROPOSAL):
        source.note("MontePython tuned its proposal within the chain, and those rows are kept.")
    weights, *others = (
        column.replace(name=name, has_own_name=True, period=periods.get(name))
        for column, name in zip(columns, ["weight", "minuslogpost", *names], strict=True)
    )
    return [Sheet([weights.replace(role=Role.WEIGHTS), *others])]


def _rows_of(source: Source) -> list[list[str]]:
    return [line.split() for line in source.text.split("\n") if line.strip()]


def _periods(ranges: list[list[str]]) -> dict[str, tuple[float, float]]:
    return {
        row[0]: (float(row[1]), float(row[2]))
        for row in ranges
        if len(row) == 4 and row[3].lower() in ("t", "true", "periodic")
    }


FORMAT = Format(read, companions=companions)
