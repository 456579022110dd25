"""The text of TB2J's `exchange.out`, as its versions from 0.2 to 0.9 write it.

Lines of `=` part its sections, and lines of `-` its pairs. What a pair has beyond its first line
depends on the version and the calculation.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.lattice.geometry.cells import Bond

Line = tuple[int, str]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(
    rf"(\S+)\s+(\S+)\s+\(\s*(-?\d+),\s*(-?\d+),\s*(-?\d+)\)\s*({_NUMBER})\s*"
    rf"\(\s*({_NUMBER}),\s*({_NUMBER}),\s*({_NUMBER})\)\s*{_NUMBER}"
)
_TAG = re.compile(r"^\[[A-Za-z]+!\]\s*")  # "[Testing!]", or earlier "[Experimental!]"
_UNUSED = {
    "Jprime": "biquadratic exchange",
    "dJ/dx": "derivatives of the exchange",
    "Orbital contributions": "orbital contributions",
    "DMI_NJt": "experimental variants of the DMI",
    "DMI2": "experimental variants of the DMI",
}
_SECTIONS = ("Cell (Angstrom)", "Atoms", "Exchange")


class Entry(NamedTuple):
    line: int
    isotropic: float
    span: np.ndarray
    dmi: np.ndarray | None
    anisotropic: np.ndarray | None


class Listing(NamedTuple):
    version: str | None
    is_merged: bool
    cell: np.ndarray
    labels: list[str]
    positions: np.ndarray
    moments: np.ndarray
    ions: dict[int, np.ndarray]
    """`K` and its axis, for the atoms that have them."""
    entries: dict[Bond, Entry]
    """Between any atoms, from both ends."""
    unused: list[str]


def parse(text: str) -> Listing:
    lines = [(number, " ".join(line.split())) for number, line in enumerate(text.splitlines(), 1)]
    parts = _split([line for line in lines if line[1]], "=")
    sections = {part[0][1].rstrip(":"): part[1:] for part in parts}
    if len(sections) < len(parts):
        raise ValueError("it has a section twice, as if two files were joined")
    if missing := [name for name in _SECTIONS if name not in sections]:
        why = "it is no exchange.out of TB2J" if len(missing) == 3 else "the file is cut short"
        raise ValueError(f"{why}: it has no section `{missing[0]}:`")
    cell = np.array([_numbers(line, 3) for line in sections[_SECTIONS[0]]])
    if cell.shape != (3, 3) or np.linalg.matrix_rank(cell) < 3:
        raise ValueError("its cell must be three independent vectors")
    atoms, *ions = _split(sections["Atoms"], "-") or [[]]
    labels, positions, moments = _atoms(atoms)
    _, *pairs = _split([(0, "heading"), *sections["Exchange"]], "-")
    entries: dict[Bond, Entry] = {}
    for block in pairs:
        bond, entry = _entry(block, labels, is_last=block is pairs[-1])
        if (first := entries.setdefault(bond, entry)) is not entry:
            raise ValueError(f"line {entry.line} repeats the pair of line {first.line}")
    if not entries:
        raise ValueError("the file is cut short: it lists no pair")
    about = " ".join(line for _, line in sections.get("Information", ()))
    unused = [what for key, what in _UNUSED.items() if key in text]
    unused += ["single-ion tensors"] * ("Single Ion Anisotropy" in sections)
    return Listing(
        version=(found := re.search(r"TB2J (\d+(\.\d+)+)", about)) and found[1],
        is_merged="Merged from" in about or "TB2J_merge" in about,
        cell=cell,
        labels=labels,
        positions=positions,
        moments=moments,
        ions=_ions([line for part in ions for line in part], labels),
        entries=entries,
        unused=list(dict.fromkeys(unused)),
    )


def _split(lines: Sequence[Line], mark: str) -> list[list[Line]]:
    """Between the rules of that character."""
    groups = itertools.groupby(lines, lambda line: not line[1].strip(mark))
    return [list(group) for is_rule, group in groups if not is_rule]


def _numbers(line: Line, *counts: int, after: int = 0) -> np.ndarray:
    """Those that follow so many words."""
    words = re.sub(r"[\[\](),]", " ", line[1]).split()[after:]
    if len(words) not in counts or not all(re.fullmatch(_NUMBER, word) for word in words):
        wanted = " or ".join(map(str, counts))
        raise ValueError(f"line {line[0]} must have {wanted} numbers, and is `{line[1][:80]}`")
    return np.array(words, float)


def _atoms(lines: Sequence[Line]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """A collinear calculation gives a moment as a number, and another as a vector."""
    rows = [line for line in lines if not line[1].startswith(("(Note", "Atom", "Total"))]
    if not rows:
        raise ValueError("it lists no atoms")
    labels, numbers = (
        [line.split()[0] for _, line in rows],
        [_numbers(x, 5, 7, after=1) for x in rows],
    )
    if len(set(labels)) < len(labels):
        raise ValueError("two of its atoms have one name")
    moments = [np.linalg.norm(row[4:]) for row in numbers]
    return labels, np.array([row[:3] for row in numbers]), np.array(moments)


def _ions(lines: Sequence[Line], labels: Sequence[str]) -> dict[int, np.ndarray]:
    rows = [line for line in lines if not line[1].startswith(("Single", "(k1", "Atom"))]
    found = {_atom(x[1].split()[0], x[0], labels): _numbers(x, 4, after=1) for x in rows}
    return {atom: row for atom, row in found.items() if row[0] and row[1:].any()}


def _atom(label: str, line: int, labels: Sequence[str]) -> int:
    if label not in labels:
        raise ValueError(f"line {line} names the atom {label}, which the section `Atoms:` lacks")
    return labels.index(label)


def _entry(block: Sequence[Line], labels: Sequence[str], is_last: bool) -> tuple[Bond, Entry]:
    (number, head), rest = block[0], [(k, _TAG.sub("", line)) for k, line in block[1:]]
    whole = "".join(line for _, line in block)
    if is_last and not (rest and all(whole.count(a) == whole.count(b) for a, b in ("()", "[]"))):
        raise ValueError(f"the file is cut short, within the pair of line {number}")
    if not (match := _PAIR.fullmatch(head)):
        raise ValueError(f"line {number} should begin a pair, and is `{head[:80]}`")
    a, b = (_atom(label, number, labels) for label in match.groups()[:2])
    entry = Entry(number, float(match[6]), np.array(match.groups()[6:], float), None, None)
    for k, (place, line) in enumerate(rest):
        if line.startswith("J_iso:") and _numbers((place, line[6:]), 1) != entry.isotropic:
            cause = ": the file may be cut short" * is_last
            raise ValueError(f"lines {number} and {place} give one pair two values of J_iso{cause}")
        if line.startswith("DMI:"):
            entry = entry._replace(dmi=_numbers((place, line[4:]), 3))
        if line.startswith("J_ani:"):
            if len(rows := rest[k + 1 : k + 4]) < 3:
                raise ValueError(f"the file is cut short, within the J_ani of line {place}")
            entry = entry._replace(anisotropic=np.array([_numbers(row, 3) for row in rows]))
    return (a, b, tuple(map(int, match.groups()[2:5]))), entry
