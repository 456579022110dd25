"""Keeping the names of columns apart, and finding the columns that a user asks for."""

import re
from collections.abc import Sequence

from jaxmc.io.tables.column import Column, Role

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


def made_distinct(columns: Sequence[Column]) -> list[Column]:
    """A name stays with the first column that has it as its own. The others add their place."""
    keepers: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: not column.has_own_name):
        keepers.setdefault(column.name, column)
    taken, distinct = set(keepers), []
    for number, column in enumerate(columns, 1):
        name = column.name
        while keepers[column.name] is not column and name in taken:
            name += f" ({column.place or f'column {number}'})"
        taken.add(name)
        distinct.append(column if name == column.name else column.replace(name=name))
    return distinct


def requested(columns: Sequence[Column], requests: Sequence[str | int]) -> list[Column]:
    """Each request is a name, that of a vector, or a number; or several, joined by commas."""
    named = {column.name: column for column in columns}
    numbered = [column for column in columns if column.role is not Role.NO_NUMBERS]
    found = []
    for request in map(str, requests):
        words = [request] if request in named else _COMMA_OUTSIDE_BRACKETS.split(request)
        for word in words:
            word = word if word in named else word.strip()
            if word in named:
                found.append(named[word])
            elif word.isdecimal() and 1 <= int(word) <= len(numbered):
                found.append(numbered[int(word) - 1])
            elif parts := [column for column in columns if column.name.startswith(word + "[")]:
                found += parts
            else:
                raise unknown_column(word, numbered)
    return list(dict.fromkeys(found))


def named_or_placed(columns: Sequence[Column], word: str) -> Column | None:
    """The column with this name, or else at this place in a row, counted from 1."""
    named = next((column for column in columns if column.name == word), None)
    if named is None and word.isdecimal() and 1 <= int(word) <= len(columns):
        return columns[int(word) - 1]
    return named


def unknown_column(word: str, columns: Sequence[Column]) -> ValueError:
    choices = ", ".join(column.name for column in columns[:40])
    return ValueError(f"unknown column {word!r}: choose from {choices}")
