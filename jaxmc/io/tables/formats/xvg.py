"""The xvg files of GROMACS and Grace: `@` lines name the sets, and a line of `&` ends one."""

import re

from jaxmc.io.tables.column import Column, Sheet
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_passage

_COMMAND = re.compile(r"(?mi)^@\s*(s\d+\s+legend|legend\s+string|[xy]axis\s+label|type|target)\b")
_END_OF_SET = re.compile(r"(?m)^&\s*$")
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', re.IGNORECASE)
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"', re.IGNORECASE)
_GRAPH = re.compile(r"@\s*with\s+g(\d+)", re.IGNORECASE)
_LABEL = re.compile("|".join(one.pattern for one in (_LEGEND, _AXIS, _GRAPH)), re.IGNORECASE)
_TARGET = re.compile(r"@\s*target\s+(?:g(\d+)\.)?s(\d+)", re.IGNORECASE)
_TYPE = re.compile(r"@\s*type\s+xy((?:d[xy])*)\b", re.IGNORECASE)


def read(source: Source) -> list[Sheet] | None:
    whole = Passage.whole(source)
    ends = whole.offsets_of("&", _END_OF_SET)
    has_commands = "@" in source.head and bool(_COMMAND.search(source.head))
    parts = [part for part in whole.cut_at(ends) if part.sample()] if ends else [whole]
    if not has_commands and len(parts) < 2:
        return None
    labels = _labels(whole)
    sheets, graph, number, errors = [], 0, 0, []
    for part in parts:
        columns = read_passage(part, source, [] if labels else None)
        header = part.text[: part.sample()[0].offset]
        if target := _TARGET.search(header):
            graph, number = int(target[1] or graph), int(target[2])
        if kind := _TYPE.search(header):
            errors = re.findall("d[xy]", kind[1].lower())
        # Each further column is a set of its own, unless the type makes it an error bar.
        sets = len(columns) - 1 - len(errors) if len(columns) > len(errors) + 1 else 1
        names = [labels.get((graph, n), "") for n in range(number, number + sets)]
        if len(parts) > 1 and not columns[-1].has_own_name:
            names = [name or f"set {n}" for n, name in enumerate(names, number + 1)]
        elif sets == 1:
            names = [names[0] or labels.get((graph, "y"), "")]
        names += [names[-1] and f"{names[-1]} ({error})" for error in errors]
        names = [labels.get((graph, "x"), ""), *names] if len(columns) > 1 else names
        sheets.append(Sheet(list(map(_named, columns, names))))
        number += sets
    if len(sheets) > 1:
        source.note(f"The file holds {len(sheets)} sets, each a series of its own.")
    return sheets


def _labels(whole: Passage) -> dict[tuple[int, int | str], str]:
    """For each graph, the legends of its numbered sets, and the labels of "x" and "y"."""
    labels: dict[tuple[int, int | str], str] = {}
    graph = 0
    for at in whole.offsets_of("@", _LABEL):
        if chosen := _GRAPH.match(whole.text, at):
            graph = int(chosen[1])
        elif legend := _LEGEND.match(whole.text, at):
            labels[graph, int(legend[1] or legend[2])] = legend[3]
        elif axis := _AXIS.match(whole.text, at):
            labels[graph, axis[1].lower()] = axis[2]
    return labels


def _named(column: Column, name: str) -> Column:
    return column.replace(name=name, has_own_name=True) if name else column


FORMAT = Format(read)
