"""The names of a table's columns, from the lines above its first row."""

import re
from collections.abc import Sequence

from jaxmc.io.dialect import COMMENTS, Dialect, content

_XVG_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
_XVG_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_UNIT = re.compile(r"[(\[].*[)\]]|-?")


def column_names(above: Sequence[str], dialect: Dialect, width: int) -> list[str] | None:
    """Names from a PLUMED or xvg header, a plain header row, or the last comment that fits."""
    for line in above:
        if line.split()[:2] == ["#!", "FIELDS"]:
            return line.split()[2:]
    if any(_XVG_LEGEND.match(line) or _XVG_AXIS.match(line) for line in above):
        return _xvg_names(above, width)
    plain = [line for line in above if content(line)]
    comments = [
        line.lstrip(COMMENTS + " \t") for line in above if line.strip() and not content(line)
    ]
    # Further up, a comment with the right number of words is as likely to be prose.
    comments = [line for line in comments if re.search(r"\w", line) and "=" not in line][-2:]
    for line in [*reversed(plain), *reversed(comments)]:
        names = split_names(line, dialect, width)
        if names and not all(map(_UNIT.fullmatch, names)):
            return names
    return None


def split_names(line: str, dialect: Dialect, width: int) -> list[str] | None:
    """The `width` names in a line. They may hold spaces, or be separated unlike the data."""
    spaced = Dialect(None, ".").cells(line)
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


def _xvg_names(above: Sequence[str], width: int) -> list[str]:
    names = [""] * width
    for line in above:
        if (axis := _XVG_AXIS.match(line)) and (axis[1] == "x" or width == 2):
            names["xy".index(axis[1])] = axis[2]
        elif (legend := _XVG_LEGEND.match(line)) and int(legend[1] or legend[2]) + 1 < width:
            names[int(legend[1] or legend[2]) + 1] = legend[3]
    return names


def made_distinct(names: Sequence[str]) -> list[str]:
    """Number the columns that have no name, or one already taken."""
    result: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = name or f"column {number}"
        while name in result:
            name += f" (column {number})"
        result[name] = None
    return list(result)
