"""CODA files from JAGS and BUGS. A chain's file lists one variable after another, as rows of a
step and a value, and an index file gives each variable's first and last row."""

import re
from pathlib import Path

import numpy as np

from jaxmc.io.tables.column import Column, Sheet, stacked
from jaxmc.io.tables.source import Format, Source
from jaxmc.io.tables.text import Passage, read_passage

_CHAIN = re.compile(r"(.*?)(?:(?:chain)?\d+\.txt|\.out)(?:\.gz)?", re.IGNORECASE)
_INDEX = re.compile(r"(.*)(?:index\.txt|\.ind)(?:\.gz)?", re.IGNORECASE)
_ENTRY = re.compile(r'\s*"?([^\W\d].*?)"?\s+(\d+)\s+(\d+)\s*')


def read(source: Source) -> list[Sheet] | None:
    if not (path := source.path):
        return None
    if (named := _INDEX.fullmatch(path.name)) and (entries := _entries(source)):
        if not (paths := _chains_beside(path, named[1])):
            raise ValueError(f"it is a CODA index, but no {named[1]}chain1.txt lies beside it")
        chains = [_variables(source.beside(one), entries, f"{one.name}: ") for one in paths]
        source.note(f"It is the CODA index of {', '.join(one.name for one in paths)}.")
    elif (indices := companions(source)) and _has_two_columns(source):
        chains = [_variables(source, _entries(source.beside(indices[0])), "")]
        source.note(f"{indices[0].name} gives the rows of each variable.")
    elif path.name.lower().startswith("codachain") and _has_two_columns(source):
        raise ValueError("it is a CODA chain, but its CODAindex.txt does not lie beside it")
    else:
        return None
    return [Sheet([Column(name, stacked([one[name] for one in chains])) for name in chains[0]])]


def companions(source: Source) -> list[Path]:
    if not (path := source.path) or not (named := _CHAIN.fullmatch(path.name)):
        return []
    endings = ["index.txt", "Index.txt"] if ".txt" in path.name.lower() else [".ind"]
    paths = [
        path.with_name(named[1] + ending + packed) for ending in endings for packed in ("", ".gz")
    ]
    return [one for one in paths if one.is_file() and _entries(source.beside(one))][:1]


def _chains_beside(path: Path, stem: str) -> list[Path]:
    found = [
        other
        for other in path.parent.iterdir()
        if (named := _CHAIN.fullmatch(other.name)) and named[1] == stem and other.is_file()
    ]
    return sorted(found, key=lambda other: (len(other.name), other.name))


def _has_two_columns(source: Source) -> bool:
    return bool(re.match(r"\s*\d+[ \t]+\S+[ \t]*\n", source.head))


def _entries(index: Source) -> dict[str, slice]:
    """Empty if the file is no index."""
    found = [_ENTRY.fullmatch(line) for line in index.text.split("\n") if line.strip()]
    if not all(found):
        return {}
    return {entry[1]: slice(int(entry[2]) - 1, int(entry[3])) for entry in found if entry}


def _variables(chain: Source, entries: dict[str, slice], prefix: str) -> dict[str, np.ndarray]:
    try:
        *_, values = read_passage(Passage.whole(chain), chain, ["step", "value"])
        if values.fault:
            raise ValueError(values.fault)
        rows, last = values.chains[0], max(entry.stop for entry in entries.values())
        if len(rows) != last:
            raise ValueError(f"it has {len(rows)} rows, but its CODA index lists {last}")
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
    return {name: rows[entry] for name, entry in entries.items()}


FORMAT = Format(read, companions=companions)
