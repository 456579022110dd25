"""The names of a table's columns, from the lines above its first row."""

import itertools
import re
from collections.abc import Sequence

from jaxmc.io.tables.meaning.indices import is_index_name
from jaxmc.io.tables.text.dialect import COMMENTS, SPACED, Dialect, content, unpadded

_HAS_LETTER = re.compile(r"[^\W\d_]")
_UNIT = re.compile(r"[(\[].*[)\]]|-?")


def column_names(above: Sequence[str], dialect: Dialect, width: int) -> list[str] | None:
    """Names from a plain header row, or else from the last comment that fits."""
    plain = [line for line in above if content(line)]
    comments = [
        line.lstrip(COMMENTS + " \t") for line in above if line.strip() and not content(line)
    ]
    # Further up, a comment with the right number of words is as likely to be prose.
    comments = [line for line in comments if re.search(r"\w", line) and "=" not in line][-2:]
    fitting = (split_names(line, dialect, width) for line in [*plain[::-1], *comments[::-1]])
    found = [names for names in fitting if names and not all(map(_UNIT.fullmatch, names))]
    # Names that are numbers may be those of a title, such as "16 sites".
    return min(found, key=lambda names: any(dialect.are_numbers(names)), default=None)


def split_names(line: str, dialect: Dialect, width: int) -> list[str] | None:
    """The `width` names in a line. They may hold spaces, or be separated unlike the data."""
    spaced = SPACED.cells(line)
    ways = [dialect.cells(line)]
    if dialect.delimiter is None or (width == 1 and dialect.delimiter not in line):
        ways = [re.split(r"\t+|\s{2,}", line.strip()), spaced, Dialect(",", ".").cells(line)]
        ways.append(re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", line))  # "Time (ps)"
        if width == 1:
            ways = [[line.strip().strip('"')]] if len(spaced) <= 3 else []
    elif dialect.delimiter not in line:
        ways.append(spaced)
    for names in ways:
        while len(names) > width and not names[-1]:
            names.pop()
        # Only an index may go unnamed; a spreadsheet pads a title with empty cells.
        if len(names) == width and any(names) and (all(names[1:]) or sum(map(bool, names)) > 1):
            return names
    return None


def names_after_row_names(
    above: Sequence[str], dialect: Dialect, rows: Sequence[Sequence[str]], width: int
) -> list[str] | None:
    """R writes no name above its row names, which are rising integers or distinct words."""
    last = max((index for index, line in enumerate(above) if content(line)), default=None)
    if last is None or len(names := dialect.cells(above[last])) >= max(map(len, rows)):
        return None
    if column_names([above[last].rstrip(dialect.delimiter), *above[last + 1 :]], dialect, width):
        return None
    names, firsts = unpadded(names), [row[0] for row in rows]
    if width == 2 and " " in above[last].strip() and '"' not in above[last]:  # a title
        return None
    is_numbered = all(map(str.isdecimal, firsts)) and rises([int(cell) for cell in firsts])
    is_worded = len(set(firsts)) == len(firsts) and all(dialect.number(x) is None for x in firsts)
    are_names = all(
        _HAS_LETTER.search(name) or name.endswith("%") or f'"{name}"' in above[last]
        for name in names
    )
    if not (0 < len(names) == width - 1 and are_names and (is_numbered or is_worded)):
        return None
    # If "step" came to stand above a column that counts nothing, the last name is what is missing.
    seconds = [dialect.number(row[1]) for row in rows if len(row) > 1]
    return None if is_numbered and is_index_name(names[0]) and not rises(seconds) else names


def rises(values: Sequence[float | None]) -> bool:
    return all(a is not None and b is not None and a < b for a, b in itertools.pairwise(values))
